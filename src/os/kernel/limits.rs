//! What the process may use of processors, memory and descriptors, and how much it does use.

use super::cgroup;
use crate::os::{Descriptor, PAGE};

/// How many descriptor numbers [`descriptor_crowding`] looks at.
pub const DESCRIPTOR_SAMPLES: usize = 16;

/// How many processors the process may use, given its affinity mask and its cgroup's quota. Calls
/// `malloc`.
pub fn usable_cpus() -> usize {
    crate::os::thread::without_cancellation(std::thread::available_parallelism)
        .map_or(1, usize::from)
}

fn soft_limit(resource: libc::__rlimit_resource_t) -> Option<usize> {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
    // SAFETY: the call only fills the structure.
    unsafe { libc::getrlimit(resource, &mut limit) };
    (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as usize)
}

/// The memory that the process can count on at most: its cgroup's limit, or `ulimit -v`.
pub fn memory() -> Option<usize> {
    cgroup::memory_limit().into_iter().chain(soft_limit(libc::RLIMIT_AS)).min()
}

/// The process's resident memory that is neither a file's nor shared.
pub fn private_memory() -> Option<usize> {
    let mut buffer = [0; 128];
    let file = Descriptor::open(c"/proc/thread-self/statm")?;
    let mut pages = file.read_text(&mut buffer)?.split(' ').skip(1).map(str::parse::<usize>);
    let (resident, shared) = (pages.next()?.ok()?, pages.next()?.ok()?);
    resident.checked_sub(shared).filter(|&pages| pages > 0)?.checked_mul(PAGE)
}

/// How many of the samples, spread over the upper half of the numbers that descriptors may have,
/// are in use. The lowest free number is always taken, so that tells how near the limit is.
pub fn descriptor_crowding() -> usize {
    let Some(limit) = soft_limit(libc::RLIMIT_NOFILE) else { return 0 };
    let mut samples: [libc::pollfd; DESCRIPTOR_SAMPLES] = std::array::from_fn(|sample| {
        let fd = (limit / 2 + limit / 2 * sample / DESCRIPTOR_SAMPLES) as i32;
        libc::pollfd { fd, events: 0, revents: libc::POLLNVAL }
    });
    // SAFETY: the array is as long as stated, and the call doesn't wait.
    unsafe { libc::syscall(libc::SYS_poll, samples.as_mut_ptr(), samples.len(), 0) };
    samples.iter().filter(|sample| sample.revents != libc::POLLNVAL).count()
}
