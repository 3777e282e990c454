//! What the process may use: processors, and memory.

use crate::os::Descriptor;

/// cgroup v1 writes "no limit" as a number near 2^63.
const NO_LIMIT: usize = 1 << 60;

/// Counts the affinity mask and a cgroup's quota. Calls `malloc`.
pub fn usable_cpus() -> usize {
    crate::os::thread::without_cancellation(std::thread::available_parallelism)
        .map_or(1, usize::from)
}

/// The memory that the process can count on at most: its cgroup's limit, or `ulimit -v`.
pub fn memory() -> Option<usize> {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: the call only fills the structure.
    unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
    let address_space = Some(limit.rlim_cur as usize).filter(|&limit| limit < NO_LIMIT);
    cgroup_memory().into_iter().chain(address_space).min()
}

/// The tightest memory limit on this process's cgroup and its ancestors.
fn cgroup_memory() -> Option<usize> {
    let mut buffer = [0; 1024];
    let groups = Descriptor::open(format_args!("/proc/self/cgroup"))?;
    memory_limit(groups.read_text(&mut buffer)?, |mount, group, file| {
        let limit = Descriptor::open(format_args!("/sys/fs/cgroup{mount}{group}/{file}"))?;
        limit.read_text(&mut [0; 32])?.trim().parse().ok()
    })
}

fn memory_limit(groups: &str, read: impl Fn(&str, &str, &str) -> Option<usize>) -> Option<usize> {
    let limit_of = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => ("", "memory.max"),
            "memory" => ("/memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        std::iter::successors(Some(group), |group| Some(group.rsplit_once('/')?.0))
            .filter_map(|group| read(mount, group, file))
            .min()
    };
    groups.lines().filter_map(limit_of).filter(|&limit| limit < NO_LIMIT).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_ancestor_limits_memory() {
        let read = |mount: &str, group: &str, _: &str| match (mount, group) {
            ("", "/a") => Some(100),
            ("", "/a/b") => Some(200),
            ("/memory", "") => Some(i64::MAX as usize),
            ("/memory", "/c") => Some(300),
            _ => None,
        };
        assert_eq!(memory_limit("0::/a/b\n", read), Some(100));
        assert_eq!(memory_limit("5:cpu:/a\n4:memory:/c\n", read), Some(300));
        assert_eq!(memory_limit("4:memory:/d\n0::/\n", read), None);
    }
}
