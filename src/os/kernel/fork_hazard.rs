//! The ways in which a copy of the process could harm a correct program, and finding out whether one
//! applies. [`inheritance`](super::inheritance) deals with those that the copy can avert by itself.
//!
//! The process has to stand still while it is copied, for two reasons. The copy holds the program's
//! files until it has let go of them. And a direct read fills the very pages that its buffer had when
//! it began: copying write-protects those, so the program's next write moves the buffer to a new page
//! and the data arrives in the old. The kernel spares pages that are *pinned*, but block devices pin
//! only since Linux 6.5, and NFS doesn't as of 6.12. A thread that has taken the stop signal is in no
//! system call, so only a queue of asynchronous I/O can then have a read under way.

use super::descriptor::identify_path;
use super::headroom::is_overcommit_strict;
use super::limits::{self, Limits};
use super::maps::Maps;
use super::proc_file::{self, number};
use super::version::Version;
use crate::os::Address;
use std::fmt;

/// Earlier kernels share even the pages that a device has pinned, as RDMA does.
const OLDEST_KERNEL: Version = Version(5, 10);
/// The buffers that the program shares with the copy take a few mappings, and one more for every
/// 64 MiB or so of the heap. This many cover a large heap, and leave some for the program.
const SPARE_MAPPINGS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ForkHazard {
    /// The files that would rule the others out are missing.
    Unknown,
    OldKernel,
    /// All of the copy's memory would be charged, and the program's own requests refused.
    StrictOvercommit,
    FewTasks,
    /// The copy would be the namespace's first process, whose end closes it for good.
    NewPidNamespace,
    /// The program would take page faults on locked memory, and the copy could be swapped out with it.
    LockedMemory,
    /// A thread goes on running during a pause.
    RunningThread,
    IoQueue,
    FewMappings,
    /// The copy couldn't let go of a file, because `malloc` has put the collector's tables there.
    MemoryInFile,
}

impl fmt::Display for ForkHazard {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Unknown => "/proc and /sys don't tell whether a copy of the process would be harmless",
            Self::OldKernel => "a copy of the process isn't harmless before Linux 5.10",
            Self::StrictOvercommit => "a copy of the process would use up the commit limit",
            Self::FewTasks => "the limit on processes leaves too few to spare for a copy",
            Self::NewPidNamespace => "a copy of the process would enter the new PID namespace",
            Self::LockedMemory => "a copy of the process would defeat mlock",
            Self::RunningThread => {
                "a copy of the process could disturb the direct I/O or the file locks of a thread that \
                 is inside gc_blocking or outside the heap (fork_marking=on takes that risk)"
            }
            Self::IoQueue => {
                "a copy of the process could lose the direct I/O in a queue of io_setup or io_uring \
                 (fork_marking=on takes that risk)"
            }
            Self::FewMappings => "vm.max_map_count leaves too few mappings to spare for a copy",
            Self::MemoryInFile => "a copy of the process would need the file behind malloc's memory",
        })
    }
}

impl ForkHazard {
    fn rule_out(self, applies: bool) -> Result<(), Self> {
        if applies { Err(self) } else { Ok(()) }
    }

    /// Checks for the hazards that lie in the system and its limits.
    pub fn check_system(limits: &Limits) -> Result<(), Self> {
        Self::OldKernel.rule_out(Version::running() < OLDEST_KERNEL)?;
        Self::StrictOvercommit.rule_out(is_overcommit_strict().ok_or(Self::Unknown)?)?;
        Self::FewTasks.rule_out(limits.tasks_to_take() == 0)
    }

    /// Checks for the hazards that lie in what the process is doing. The answer holds only in a pause.
    /// `still_threads` counts the threads that run none of the program's code then, the caller among
    /// them, and `tables` is the address of one of the collector's tables.
    pub fn check_process(still_threads: usize, tables: Address) -> Result<(), Self> {
        Self::NewPidNamespace.rule_out(has_new_pid_namespace())?;

        let status = proc_file::read(format_args!("/proc/thread-self/status")).unwrap_or_default();
        let figure = |label| number(&status, label).ok_or(Self::Unknown);
        Self::LockedMemory.rule_out(figure("VmLck:")? > 0)?;
        Self::RunningThread.rule_out(figure("Threads:")? != still_threads)?;

        let (maps, mut count) = (Maps::read().ok_or(Self::Unknown)?, 0);
        for area in maps.areas() {
            Self::IoQueue.rule_out(area.is_io_queue())?;
            Self::MemoryInFile.rule_out(area.holds_file() && area.span.contains(tables))?;
            count += 1;
        }
        Self::FewMappings.rule_out(count + SPARE_MAPPINGS > limits::most_mappings())
    }
}

/// Whether the thread's children would be in another PID namespace than it is. A namespace without
/// a process has no link yet, and a kernel without namespaces has neither link.
fn has_new_pid_namespace() -> bool {
    identify_path(c"/proc/thread-self/ns/pid")
        != identify_path(c"/proc/thread-self/ns/pid_for_children")
}
