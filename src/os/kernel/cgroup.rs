//! The memory limit of the process's control group, in either version of cgroups.
//!
//! `/proc/self/cgroup` names the group, and `/proc/self/mountinfo` says where which part of its
//! hierarchy can be seen. The tightest limit on the way from the group up to the mount counts.

use super::proc_file;
use crate::os::MappedVec;
use std::fmt;

/// Version 1 writes "no limit" as a number near 2^63.
const NO_LIMIT: usize = 1 << 60;

struct Version {
    /// How `/proc/self/cgroup` lists this version among a line's controllers.
    controller: &'static str,
    file_system: &'static str,
    usual_mount: &'static str,
    /// The files that hold a limit, each with what comes before the number on its line.
    limits: [(&'static str, &'static str); 2],
}

const VERSIONS: [Version; 2] = [
    Version {
        controller: "memory",
        file_system: "cgroup",
        usual_mount: "/sys/fs/cgroup/memory",
        // The second limit includes the ancestors that a container can't see.
        limits: [("memory.limit_in_bytes", ""), ("memory.stat", "hierarchical_memory_limit ")],
    },
    Version {
        controller: "",
        file_system: "cgroup2",
        usual_mount: "/sys/fs/cgroup",
        // Beyond `memory.high` the kernel throttles the process.
        limits: [("memory.max", ""), ("memory.high", "")],
    },
];

/// A function that gives a file's contents.
type Read<'a> = &'a dyn Fn(fmt::Arguments<'_>) -> Option<MappedVec<u8>>;

pub fn memory_limit() -> Option<usize> {
    limit_from(&proc_file::read)
}

fn limit_from(read: Read<'_>) -> Option<usize> {
    let groups = read(format_args!("/proc/self/cgroup"))?;
    let mounts = read(format_args!("/proc/self/mountinfo")).unwrap_or_default();
    VERSIONS.iter().filter_map(|version| version.limit(&groups, &mounts, read)).min()
}

/// The lines of a file that are valid UTF-8. Other controllers' and other mounts' lines needn't be.
fn lines(file: &[u8]) -> impl Iterator<Item = &str> {
    file.split(|&byte| byte == b'\n').filter_map(|line| str::from_utf8(line).ok())
}

impl Version {
    fn limit(&self, groups: &[u8], mounts: &[u8], read: Read<'_>) -> Option<usize> {
        let group = lines(groups).find_map(|line| {
            let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|name| name == self.controller).then_some(group)
        })?;
        let mounted = lines(mounts).filter_map(|line| self.place_in_mount(line, group)).last();
        let (mount, group) = mounted.unwrap_or((self.usual_mount, group));
        let number = |group: &str, (file, label): (&str, &str)| {
            let text = read(format_args!("{mount}{group}/{file}"))?;
            lines(&text).find_map(|line| line.strip_prefix(label))?.trim().parse().ok()
        };
        std::iter::successors(Some(group), |group| Some(group.rsplit_once('/')?.0))
            .flat_map(|group| self.limits.into_iter().filter_map(move |it| number(group, it)))
            .filter(|&limit| limit < NO_LIMIT)
            .min()
    }

    /// If this line of `mountinfo` shows the group, returns the mount point and the path from
    /// there.
    fn place_in_mount<'a>(&self, line: &'a str, group: &'a str) -> Option<(&'a str, &'a str)> {
        let (mount, source) = line.split_once(" - ")?;
        let (mut mount, mut source) = (mount.split(' '), source.split(' '));
        let (root, point) = (mount.nth(3)?, mount.next()?);
        let (file_system, mut options) = (source.next()?, source.nth(1)?.split(','));
        let has_memory = self.controller.is_empty() || options.any(|it| it == self.controller);
        let rest = group.strip_prefix(root.trim_end_matches('/'))?;
        (file_system == self.file_system
            && has_memory
            && (rest.is_empty() || rest.starts_with('/')))
        .then_some((point, rest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(groups: &str, files: &[(&str, &str)]) -> Option<usize> {
        limit_from(&|path| {
            let (path, own) = (path.to_string(), [("/proc/self/cgroup", groups)]);
            let mut contents = MappedVec::new();
            let (_, text) = own.iter().chain(files).find(|(name, _)| *name == path)?;
            contents.extend(text.as_bytes()).ok().map(|()| contents)
        })
    }

    #[test]
    fn the_tightest_limit_of_any_ancestor_counts() {
        let files = [
            ("/sys/fs/cgroup/a/memory.max", "300\n"),
            ("/sys/fs/cgroup/a/b/memory.max", "max\n"),
            ("/sys/fs/cgroup/a/c/memory.high", "200\n"),
        ];
        assert_eq!(limit("0::/a/b\n", &files), Some(300));
        assert_eq!(limit("0::/a/c\n", &files), Some(200));
        assert_eq!(limit("0::/d\n", &files), None);
    }

    #[test]
    fn version_one_counts_what_a_container_cannot_see() {
        let files = [
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("/sys/fs/cgroup/memory/memory.stat", "rss 5\nhierarchical_memory_limit 70\n"),
        ];
        assert_eq!(limit("5:cpu:/a\n4:blkio,memory:/pod/box\n0::/\n", &files), Some(70));
        assert_eq!(limit("4:memory:/pod/box\n", &files[..1]), None);
    }

    #[test]
    fn a_mount_may_be_anywhere_and_show_part_of_the_hierarchy() {
        let mounts = "30 1 0:5 /pod /groups rw shared:9 - cgroup cgroup rw,memory\n\
                      31 1 0:6 /pod /cpu rw - cgroup cgroup rw,cpu\n\
                      32 1 0:5 /po /other rw - cgroup cgroup rw,memory\n";
        let files = [("/proc/self/mountinfo", mounts), ("/groups/box/memory.limit_in_bytes", "9")];
        assert_eq!(limit("4:memory:/pod/box\n", &files), Some(9));
    }

    #[test]
    fn files_that_look_different_give_no_limit() {
        let files = [("/proc/self/mountinfo", "- - -"), ("/sys/fs/cgroup/memory.max", "-1 bytes")];
        for groups in ["", "nonsense", "0::\n", ":::"] {
            assert_eq!(limit(groups, &files), None);
        }
    }
}
