//! What the process may use of processors, memory, tasks, mappings and descriptors, and how much it
//! does use.

use super::cgroup::Groups;
use super::headroom::Headroom;
use super::proc_file;
use crate::os::{Descriptor, KIB, PAGE};
use std::cell::Cell;

/// The library's threads and processes take at most this share of the tasks that are left. A program
/// under a tight limit may need every one, and under a usual one the share is still enough for all markers.
const TASK_SHARE: usize = 32;
/// This is the default of `vm.max_map_count`.
const USUAL_MOST_MAPPINGS: usize = 65530;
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

/// The limits that the process shares with others. Each question reads them anew.
#[derive(Default)]
pub struct Limits {
    groups: Groups,
    /// The limit on memory when it was last read. It stands in when the files can't be read, as after
    /// `chroot` or while descriptors have run out.
    last_limit: Cell<Option<usize>>,
}

impl Limits {
    /// What the process's cgroups, the machine and `ulimit -v` allow.
    pub fn memory(&self) -> Headroom {
        let (own, unknown) = (
            private_memory().unwrap_or(0),
            Headroom { swap: 0, is_certain: false, ..Headroom::UNLIMITED },
        );
        let mut shared = self.groups.memory(own).min(Headroom::of_machine().unwrap_or(unknown));
        if let Some(limit) = self.last_limit.get().filter(|_| !shared.is_certain) {
            shared = shared.min(Headroom { limit, free: limit.saturating_sub(own), ..unknown });
        }
        self.last_limit.set(Some(shared.limit).filter(|&limit| limit != usize::MAX));
        Headroom {
            limit: shared.limit.min(soft_limit(libc::RLIMIT_AS).unwrap_or(usize::MAX)),
            ..shared
        }
    }

    /// How many threads or processes the library may start without crowding out the program's. The
    /// user's other processes count towards `ulimit -u` too, but can't be counted.
    pub fn tasks_to_take(&self) -> usize {
        let left = |limit: usize| limit.saturating_sub(own_status("Threads:").unwrap_or(1));
        let of_user = soft_limit(libc::RLIMIT_NPROC).map_or(usize::MAX, left);
        self.groups.spare_tasks().min(of_user) / TASK_SHARE
    }
}

/// How many mappings a process may have.
pub fn most_mappings() -> usize {
    proc_file::read_number(format_args!("/proc/sys/vm/max_map_count"))
        .unwrap_or(USUAL_MOST_MAPPINGS)
}

/// The process's address space, its resident memory, and the part of that which is a file's or shared.
fn sizes() -> Option<[usize; 3]> {
    let mut buffer = [0; 128];
    let file = Descriptor::open(c"/proc/thread-self/statm")?;
    let mut pages = file.read_text(&mut buffer)?.split(' ');
    let mut next = || pages.next()?.parse::<usize>().ok()?.checked_mul(PAGE);
    Some([next()?, next()?, next()?])
}

/// The process's resident memory that is neither a file's nor shared.
pub fn private_memory() -> Option<usize> {
    let [_, resident, shared] = sizes()?;
    resident.checked_sub(shared).filter(|&bytes| bytes > 0)
}

/// The process's private memory that is swapped out.
pub fn swapped_memory() -> usize {
    own_status("VmSwap:").unwrap_or(0).saturating_mul(KIB)
}

fn own_status(label: &str) -> Option<usize> {
    proc_file::number(&proc_file::read(format_args!("/proc/thread-self/status"))?, label)
}

/// How much more address space `ulimit -v` allows.
pub fn free_address_space() -> usize {
    let left = |limit: usize| limit.saturating_sub(sizes().map_or(limit, |[mapped, ..]| mapped));
    soft_limit(libc::RLIMIT_AS).map_or(usize::MAX, left)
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
