//! The ways in which a copy of the process could harm a correct program, and finding out whether one
//! applies. [`inheritance`](super::inheritance) deals with those that the copy can avert by itself.

use super::headroom::is_overcommit_strict;
use super::inheritance::for_each_mapped_file;
use super::limits::{self, Limits};
use super::maps::{Area, Maps};
use super::proc_file::{self, number};
use super::version::Version;
use super::{descriptor, direct_io};
use crate::os::glibc::helper::Helper;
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
    /// The program would take page faults on locked memory, and the copy could be swapped out with it.
    LockedMemory,
    /// The copy would be the namespace's first process, whose end closes it for good.
    NewPidNamespace,
    FewTasks,
    FewMappings,
    /// A read may be under way that [the copy would lose](super::direct_io).
    DirectIo,
    /// A thread that runs on could unmap a file in the moment before the copy has let go of it.
    MappedFiles,
}

impl fmt::Display for ForkHazard {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Unknown => "/proc doesn't tell whether a copy of the process would be harmless",
            Self::OldKernel => "a copy of the process isn't harmless before Linux 5.10",
            Self::StrictOvercommit => "a copy of the process would use up the commit limit",
            Self::LockedMemory => "a copy of the process would defeat mlock",
            Self::NewPidNamespace => "a copy of the process would enter the new PID namespace",
            Self::FewTasks => "the limit on processes leaves too few to spare for a copy",
            Self::FewMappings => "vm.max_map_count leaves too few mappings to spare for a copy",
            Self::DirectIo => {
                "a copy of the process could lose direct I/O that is asynchronous, or is made inside \
                 gc_blocking or by a thread outside the heap"
            }
            Self::MappedFiles => {
                "a copy of the process could hold a mapped file while a thread runs inside \
                 gc_blocking or outside the heap"
            }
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
}

/// Checks for the hazards that lie in what the process is doing. The answer holds only in a pause.
#[derive(Default)]
pub struct ProcessCheck {
    /// The program has had a file mapped while a thread ran on, so it may map one at any moment.
    maps_files: bool,
}

impl ProcessCheck {
    /// `stopped` counts the program's threads that stand still while the process is copied, and the
    /// caller. Takes the loader's lock.
    pub fn run(&mut self, stopped: usize) -> Result<(), ForkHazard> {
        use ForkHazard::*;
        NewPidNamespace.rule_out(has_new_pid_namespace())?;

        // A helper that starts meanwhile passes for a thread of the program's, which is safe.
        let known_threads = stopped + Helper::count();
        let status = proc_file::read(format_args!("/proc/thread-self/status")).ok_or(Unknown)?;
        LockedMemory.rule_out(number(&status, "VmLck:").ok_or(Unknown)? > 0)?;
        let threads_run_on = number(&status, "Threads:").ok_or(Unknown)? != known_threads;
        DirectIo.rule_out(threads_run_on && !direct_io::is_pinned())?;

        // The maps come last, so that little time passes between them and the copy.
        let (most, maps) = (limits::most_mappings(), Maps::read().ok_or(Unknown)?);
        FewMappings.rule_out(maps.areas().count() + SPARE_MAPPINGS > most)?;
        if threads_run_on {
            let note =
                |file: Area<'_>| self.maps_files |= !file.is_locale_data() && !file.is_io_queue();
            for_each_mapped_file(&maps, note).map_err(|_| Unknown)?;
            MappedFiles.rule_out(self.maps_files)
        } else {
            DirectIo.rule_out(maps.areas().any(Area::is_io_queue) && !direct_io::is_pinned())
        }
    }
}

/// Whether the thread's children would be in another PID namespace than it is. A namespace without
/// a process has no link yet, and a kernel without namespaces has neither link.
fn has_new_pid_namespace() -> bool {
    descriptor::identify_path(c"/proc/thread-self/ns/pid")
        != descriptor::identify_path(c"/proc/thread-self/ns/pid_for_children")
}
