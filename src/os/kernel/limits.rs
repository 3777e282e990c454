//! What the process may use: processors, and memory.

use super::cgroup;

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
    let address_space = (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as usize);
    cgroup::memory_limit().into_iter().chain(address_space).min()
}
