//! The collector: regions, the slow path of allocation, and the collection cycle.
//!
//! Start at [`cycle`], which reads as the steps of a collection. [`policy`] decides when and how to
//! collect, [`attachments`] holds finalizers and weak references, [`membership`] the threads, and
//! [`upkeep`] looks after memory in between. Each owns its state and is handed what else it needs.
//! Together they are one [`Region`] behind one lock.

pub mod allocation;
pub mod attachments;
pub mod barrier;
pub mod by_hand;
mod controls;
mod cycle;
mod finalization;
mod hooks;
mod lock;
pub mod membership;
pub mod objects;
mod outside;
mod pacing;
mod policy;
pub mod profiling;
mod region;
pub mod stats;
mod steering;
mod succession;
mod timeline;
mod upkeep;
pub mod weak;

pub use cycle::{Frozen, collect, trim, with_frozen_heap};
pub use finalization::Slice;
pub use hooks::{Event, Hooks};
pub use lock::{Locked, lock, locked_heap, with_index, with_registry};
pub use pacing::adjust_external;
pub use policy::Scope;
pub use region::Region;
pub use steering::{disable, enable, set_option};

use crate::options::OptionError;
use crate::os::OutOfMemory;
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    OutOfMemory,
    NoRegion,
    /// The call came from a callback that the collector runs under its lock.
    Reentered,
    /// The thread is inside `gc_blocking`.
    Blocking,
    /// The pointer lies in no allocated object.
    NoObject,
    InteriorPointer,
    ResizedWeak,
    UnmatchedEnd,
    UnmatchedEnable,
    EndInFinalizer,
    /// A thread couldn't be stopped or its stack couldn't be found. The cause has been reported.
    RootsUnknown,
    /// The process was copied, without `fork`'s handlers, while another thread held a lock.
    Torn,
}

impl From<OutOfMemory> for Error {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::OutOfMemory => "out of memory",
            Self::NoRegion => "no region is open; call gc_begin first",
            Self::Reentered => "not allowed inside a trace or drop callback or a root visitor",
            Self::Blocking => "not allowed inside gc_blocking",
            Self::NoObject => "the pointer is foreign to the heap, or its object is already freed",
            Self::InteriorPointer => "the pointer is interior, not the start of its object",
            Self::ResizedWeak => "a weak reference or an ephemeron can't be resized",
            Self::UnmatchedEnd => "unmatched: this thread has no gc_begin open",
            Self::UnmatchedEnable => "unmatched: no gc_disable is in force",
            Self::EndInFinalizer => "a finalizer can't end its thread's outermost gc_begin",
            Self::RootsUnknown => "the roots can't be found",
            Self::Torn => "the heap can't be used: _Fork or clone copied it while another thread was changing it; use fork",
        })
    }
}

/// Why an option wasn't set.
#[derive(Clone, Copy, Debug)]
pub enum SetError {
    Option(OptionError),
    Call(Error),
}
