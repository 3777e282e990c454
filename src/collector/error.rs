//! Why a call fails.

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
