//! What the process's control groups have left of memory and tasks, in either version of cgroups.
//!
//! `/proc/self/cgroup` names the group, and `/proc/self/mountinfo` says where which part of its
//! hierarchy can be seen. Every group on the way from there up to the mount counts.

use super::headroom::Headroom;
use super::proc_file::{self, lines, number};
use crate::os::{MappedVec, errno, set_errno};
use std::cell::{Cell, OnceCell};
use std::fmt;

/// Version 1 writes "no limit" as a number near 2^63.
const NO_LIMIT: usize = 1 << 60;

/// A tree of groups. Version 1 has one for each controller.
struct Hierarchy {
    /// How `/proc/self/cgroup` lists this hierarchy among a line's controllers.
    controller: &'static str,
    file_system: &'static str,
    usual_mount: &'static str,
}

const UNIFIED: Hierarchy =
    Hierarchy { controller: "", file_system: "cgroup2", usual_mount: "/sys/fs/cgroup" };
const MEMORY: Hierarchy =
    Hierarchy { controller: "memory", file_system: "cgroup", usual_mount: "/sys/fs/cgroup/memory" };
const PIDS: Hierarchy =
    Hierarchy { controller: "pids", file_system: "cgroup", usual_mount: "/sys/fs/cgroup/pids" };

/// Where the files come from. Tests have their own.
trait Files {
    fn read(&self, path: fmt::Arguments<'_>) -> Option<MappedVec<u8>>;
    fn read_number(&self, path: fmt::Arguments<'_>) -> Option<usize>;
}

/// The real files.
#[derive(Default)]
struct Kernel {
    /// A file that exists couldn't be read, as when descriptors have run out.
    has_failed: Cell<bool>,
}

impl Kernel {
    fn noting_failure<T>(&self, read: impl FnOnce() -> Option<T>) -> Option<T> {
        set_errno(0);
        let result = read();
        if result.is_none() && !matches!(errno(), 0 | libc::ENOENT) {
            self.has_failed.set(true);
        }
        result
    }
}

impl Files for Kernel {
    fn read(&self, path: fmt::Arguments<'_>) -> Option<MappedVec<u8>> {
        self.noting_failure(|| proc_file::read(path))
    }

    fn read_number(&self, path: fmt::Arguments<'_>) -> Option<usize> {
        self.noting_failure(|| proc_file::read_number(path))
    }
}

/// The groups that the process is in. It may be moved to others at any time.
#[derive(Default)]
pub struct Groups {
    /// The lines of `mountinfo` that are about cgroups. They are read once, as that file may be long.
    mounts: OnceCell<MappedVec<u8>>,
}

/// One group's directory.
#[derive(Clone, Copy)]
struct Group<'a> {
    files: &'a dyn Files,
    mount: &'a str,
    path: &'a str,
    is_unified: bool,
    is_innermost: bool,
}

impl Groups {
    /// What the groups allow. One that doesn't tell its usage is taken to hold `own` bytes.
    pub fn memory(&self, own: usize) -> Headroom {
        let files = Kernel::default();
        let headroom = self.memory_from(&files, own);
        Headroom { is_certain: headroom.is_certain && !files.has_failed.get(), ..headroom }
    }

    /// How many more threads and processes the groups allow.
    pub fn spare_tasks(&self) -> usize {
        self.spare_tasks_from(&Kernel::default())
    }

    fn memory_from(&self, files: &dyn Files, own: usize) -> Headroom {
        let (mut least, mut is_member, mut sees_group) = (Headroom::UNLIMITED, false, false);
        self.for_each(files, [&UNIFIED, &MEMORY], |group| {
            let headroom = if group.is_unified { group.memory(own) } else { group.memory_v1(own) };
            (least, is_member) = (least.min(headroom), true);
            sees_group = sees_group || headroom.limit != usize::MAX || group.exists();
        });
        Headroom { is_certain: sees_group || !is_member, ..least }
    }

    fn spare_tasks_from(&self, files: &dyn Files) -> usize {
        let mut least = usize::MAX;
        self.for_each(files, [&UNIFIED, &PIDS], |group| {
            least = least.min(group.left("pids.max", "pids.current"));
        });
        least
    }

    /// Visits the process's group in each hierarchy, and the groups that enclose it.
    fn for_each(
        &self,
        files: &dyn Files,
        hierarchies: [&Hierarchy; 2],
        mut visit: impl FnMut(Group<'_>),
    ) {
        let Some(membership) = files.read(format_args!("/proc/self/cgroup")) else { return };
        if self.mounts.get().is_none()
            && let Some(mounts) = read_cgroup_mounts(files)
        {
            _ = self.mounts.set(mounts);
        }
        let mounts = self.mounts.get().map_or(&[][..], |mounts| mounts);
        for hierarchy in hierarchies {
            let Some((mount, innermost)) = hierarchy.locate(&membership, mounts) else { continue };
            for path in std::iter::successors(Some(innermost), |it| Some(it.rsplit_once('/')?.0)) {
                let (is_unified, is_innermost) =
                    (hierarchy.controller.is_empty(), path == innermost);
                visit(Group { files, mount, path, is_unified, is_innermost });
            }
        }
    }
}

fn read_cgroup_mounts(files: &dyn Files) -> Option<MappedVec<u8>> {
    const MARK: &[u8] = b" - cgroup";
    let (all, mut kept) = (files.read(format_args!("/proc/self/mountinfo"))?, MappedVec::new());
    for line in lines(&all) {
        if line.windows(MARK.len()).any(|part| part == MARK) {
            kept.extend(line).and_then(|()| kept.push(b'\n')).ok()?;
        }
    }
    Some(kept)
}

impl Hierarchy {
    /// The mount point that shows the process's group, and the path from there.
    fn locate<'a>(&self, membership: &'a [u8], mounts: &'a [u8]) -> Option<(&'a str, &'a str)> {
        let group = lines(membership).find_map(|line| {
            let (controllers, group) =
                str::from_utf8(line).ok()?.split_once(':')?.1.split_once(':')?;
            controllers.split(',').any(|name| name == self.controller).then_some(group)
        })?;
        let group = group.trim_end_matches('/');
        let mounted = lines(mounts).filter_map(|line| self.place_in_mount(line, group)).last();
        Some(mounted.unwrap_or((self.usual_mount, group)))
    }

    /// If this line of `mountinfo` shows the group, returns the mount point and the path from
    /// there.
    fn place_in_mount<'a>(&self, line: &'a [u8], group: &'a str) -> Option<(&'a str, &'a str)> {
        let (mount, source) = str::from_utf8(line).ok()?.split_once(" - ")?;
        let (mut mount, mut source) = (mount.split(' '), source.split(' '));
        let (root, point) = (mount.nth(3)?, mount.next()?);
        let (file_system, mut options) = (source.next()?, source.nth(1)?.split(','));
        let has_controller = self.controller.is_empty() || options.any(|it| it == self.controller);
        let rest = group.strip_prefix(root.trim_end_matches('/'))?;
        (file_system == self.file_system
            && has_controller
            && (rest.is_empty() || rest.starts_with('/')))
        .then_some((point, rest))
    }
}

impl Group<'_> {
    fn file(self, name: &str) -> MappedVec<u8> {
        self.files.read(format_args!("{}{}/{name}", self.mount, self.path)).unwrap_or_default()
    }

    fn number(self, name: &str) -> Option<usize> {
        let number = self.files.read_number(format_args!("{}{}/{name}", self.mount, self.path));
        number.filter(|&number| number < NO_LIMIT)
    }

    /// Whether the group's directory can be seen. In a sandbox, no hierarchy need be mounted.
    fn exists(self) -> bool {
        let file = if self.is_unified { "cgroup.stat" } else { "memory.limit_in_bytes" };
        !self.file(file).is_empty()
    }

    /// What is left of a resource, by the files that hold its limit and its usage.
    fn left(self, limit: &str, usage: &str) -> usize {
        let left = |limit: usize| limit.saturating_sub(self.number(usage).unwrap_or(0));
        self.number(limit).map_or(usize::MAX, left)
    }

    fn memory(self, own: usize) -> Headroom {
        // Beyond `memory.high` the kernel throttles the process.
        let limits = ["memory.max", "memory.high"].into_iter().filter_map(|it| self.number(it));
        let swap = self.left("memory.swap.max", "memory.swap.current");
        let Some(limit) = limits.min() else { return Headroom { swap, ..Headroom::UNLIMITED } };
        let caches =
            sum(&self.file("memory.stat"), ["active_file ", "inactive_file ", "slab_reclaimable "]);
        let used = self.number("memory.current").map_or(own, |it| it.saturating_sub(caches));
        Headroom { limit, free: limit.saturating_sub(used), swap, is_certain: true }
    }

    fn memory_v1(self, own: usize) -> Headroom {
        let own_limit = self.number("memory.limit_in_bytes");
        if own_limit.is_none() && !self.is_innermost {
            return Headroom::UNLIMITED;
        }
        let figures = self.file("memory.stat");
        // This limit includes the enclosing groups that a container can't see.
        let inherited = number(&figures, "hierarchical_memory_limit ").filter(|&it| it < NO_LIMIT);
        let Some(limit) = own_limit.into_iter().chain(inherited).min() else {
            return Headroom::UNLIMITED;
        };
        // Version 1 doesn't say which kernel memory is a cache. Where there is much, most of it is.
        let caches = sum(&figures, ["total_active_file ", "total_inactive_file "])
            .saturating_add(self.number("memory.kmem.usage_in_bytes").unwrap_or(0));
        let usage = self.number("memory.usage_in_bytes");
        let used = usage.map_or(own, |it| it.saturating_sub(caches));
        let with_swap = self.left("memory.memsw.limit_in_bytes", "memory.memsw.usage_in_bytes");
        let swap = with_swap.saturating_sub(limit.saturating_sub(usage.unwrap_or(own)));
        Headroom { limit, free: limit.saturating_sub(used), swap, is_certain: true }
    }
}

fn sum<const N: usize>(figures: &[u8], labels: [&str; N]) -> usize {
    labels.into_iter().filter_map(|label| number(figures, label)).fold(0, usize::saturating_add)
}

#[cfg(test)]
mod tests {
    use super::*;

    const OWN: usize = 5;

    /// The text of `/proc/self/cgroup`, and the other files by their paths.
    struct Mock<'a>(&'a str, &'a [(&'a str, &'a str)]);

    impl Files for Mock<'_> {
        fn read(&self, path: fmt::Arguments<'_>) -> Option<MappedVec<u8>> {
            let (path, own) = (path.to_string(), [("/proc/self/cgroup", self.0)]);
            let mut contents = MappedVec::new();
            let (_, text) = own.iter().chain(self.1).find(|(name, _)| *name == path)?;
            contents.extend(text.as_bytes()).ok().map(|()| contents)
        }

        fn read_number(&self, path: fmt::Arguments<'_>) -> Option<usize> {
            number(&self.read(path)?, "")
        }
    }

    fn memory(groups: &str, files: &[(&str, &str)]) -> Headroom {
        Groups::default().memory_from(&Mock(groups, files), OWN)
    }

    fn limit(groups: &str, files: &[(&str, &str)]) -> Option<usize> {
        Some(memory(groups, files).limit).filter(|&limit| limit != usize::MAX)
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
    fn a_roomy_group_inside_a_full_one_has_little_free() {
        let files = [
            ("/sys/fs/cgroup/a/memory.max", "1000\n"),
            ("/sys/fs/cgroup/a/memory.current", "990\n"),
            ("/sys/fs/cgroup/a/b/memory.max", "300\n"),
            ("/sys/fs/cgroup/a/b/memory.current", "100\n"),
            ("/sys/fs/cgroup/a/b/memory.swap.max", "0\n"),
        ];
        assert_eq!(
            memory("0::/a/b\n", &files),
            Headroom { limit: 300, free: 10, swap: 0, is_certain: true }
        );
    }

    #[test]
    fn caches_count_as_free_but_shared_memory_does_not() {
        let figures =
            "file 600\nshmem 300\ninactive_file 200\nactive_file 100\nslab_reclaimable 50\n";
        let files = [
            ("/sys/fs/cgroup/memory.max", "1000\n"),
            ("/sys/fs/cgroup/memory.current", "1000\n"),
            ("/sys/fs/cgroup/memory.stat", figures),
        ];
        assert_eq!(memory("0::/\n", &files).free, 350);
        assert_eq!(memory("0::/\n", &files[..1]).free, 1000 - OWN);
    }

    #[test]
    fn version_one_counts_caches_and_swap_too() {
        let files = [
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "1000\n"),
            ("/sys/fs/cgroup/memory/memory.usage_in_bytes", "900\n"),
            ("/sys/fs/cgroup/memory/memory.stat", "active_file 1\ntotal_active_file 200\n"),
            ("/sys/fs/cgroup/memory/memory.kmem.usage_in_bytes", "30\n"),
            ("/sys/fs/cgroup/memory/memory.memsw.limit_in_bytes", "1500\n"),
            ("/sys/fs/cgroup/memory/memory.memsw.usage_in_bytes", "1000\n"),
        ];
        assert_eq!(
            memory("4:memory:/\n", &files),
            Headroom { limit: 1000, free: 330, swap: 400, is_certain: true }
        );
    }

    #[test]
    fn version_one_counts_what_a_container_cannot_see() {
        let files = [
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n"),
            (
                "/proc/self/mountinfo",
                "3 1 0:5 /pod/box /sys/fs/cgroup/memory rw - cgroup c memory\n",
            ),
            ("/sys/fs/cgroup/memory/memory.stat", "rss 5\nhierarchical_memory_limit 70\n"),
        ];
        assert_eq!(limit("5:cpu:/a\n4:blkio,memory:/pod/box\n0::/\n", &files), Some(70));
        assert_eq!(limit("4:memory:/pod/box\n", &files[..2]), None);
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
    fn the_group_with_the_fewest_tasks_left_counts() {
        let files = [
            ("/sys/fs/cgroup/pids/a/pids.max", "100\n"),
            ("/sys/fs/cgroup/pids/a/pids.current", "97\n"),
            ("/sys/fs/cgroup/pids/a/b/pids.max", "50\n"),
        ];
        assert_eq!(Groups::default().spare_tasks_from(&Mock("8:pids:/a/b\n", &files)), 3);
    }

    #[test]
    fn a_group_that_cannot_be_seen_may_have_any_limit() {
        let files = [("/sys/fs/cgroup/cgroup.stat", "nr_descendants 0\n")];
        assert!(memory("0::/a\n", &files).is_certain && !memory("0::/a\n", &[]).is_certain);
    }

    #[test]
    fn files_that_look_different_give_no_limit() {
        let files = [("/proc/self/mountinfo", "- - -"), ("/sys/fs/cgroup/memory.max", "-1 bytes")];
        for groups in ["", "nonsense", "0::\n", ":::"] {
            assert_eq!(limit(groups, &files), None);
        }
    }
}
