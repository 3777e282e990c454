//! What sort of collection to make.

use crate::os::ForkHazard;
use std::fmt;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Marked objects stay marked, and only those on dirty pages are scanned.
    Minor,
    Full,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Allocation,
    /// The program allocates so little that the clock has asked.
    Time,
    /// Descriptors are running out, and can't wait for a concurrent collection.
    Descriptors,
    /// The program asked, and expects everything to be done on return.
    Request,
    /// An allocation has failed.
    Shortage,
}

/// How a collection marks. The numbers are those of `GC_STAT_MARKING`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// In one pause.
    Stopped = 0,
    /// While the program runs, with the kernel tracking its writes.
    Tracked = 1,
    /// In a copy of the process.
    Forked = 2,
}

/// Why a collection stops the world although short pauses are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FallbackReason {
    ListHeap,
    Switch,
    CloneRefused,
    ExternalTraces,
    NoHeadroom,
    Hazard(ForkHazard),
    CopyTooSlow,
    Links,
    ChildFailed,
    ChildMadeWay,
    ChildOutrun,
    TrackingLost,
    Disabled,
    Descriptors,
}

impl fmt::Display for FallbackReason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const UNTRACKED: &str = "writes can't be tracked, and ";
        let (first, then) = match self {
            Self::ListHeap => ("", "they need heap=blocks, outside Valgrind"),
            Self::Switch => (UNTRACKED, "fork_marking is off"),
            Self::CloneRefused => (UNTRACKED, "clone or close_range is refused"),
            Self::ExternalTraces => {
                ("", "a type that isn't self-contained has to be traced in a pause")
            }
            Self::NoHeadroom => (UNTRACKED, "too little memory is free for a copy of the process"),
            Self::Hazard(hazard) => return write!(out, "{UNTRACKED}{hazard}"),
            Self::CopyTooSlow => (UNTRACKED, "copying the process would take nearly as long"),
            Self::Links => (UNTRACKED, "disappearing links are due to be cleared"),
            Self::ChildFailed => ("", "the marking process has failed"),
            Self::ChildMadeWay => ("", "the marking process has made way, as memory ran short"),
            Self::ChildOutrun => ("", "the program has outrun the marking process"),
            Self::TrackingLost => ("", "write tracking keeps getting lost"),
            Self::Disabled => ("", "collection was disabled for too long"),
            Self::Descriptors => ("", "descriptors are running out"),
        };
        write!(out, "{first}{then}")
    }
}

/// What the system and the heap's contents allow, as far as is known.
#[derive(Clone, Copy)]
pub struct Capabilities {
    /// The cost of a write fault, or zero if tracking hasn't been tried.
    pub tracking: Result<Duration, Untracked>,
    pub forking: Result<(), FallbackReason>,
    /// How much memory the system has for the heap and its tables.
    pub memory: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Untracked;

/// The sorts of collection that there are. A forked one is always full.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marking {
    Stopped(Scope),
    Tracked(Scope),
    Forked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    pub marking: Marking,
    pub cause: Cause,
    pub fallback: Option<FallbackReason>,
}

impl Cause {
    /// Whether the garbage has to be gone when the collection ends.
    pub fn is_urgent(self) -> bool {
        !matches!(self, Self::Allocation | Self::Time)
    }
}

impl Plan {
    pub const REQUESTED: Self = Self::stopped(Cause::Request);
    pub const LAST_RESORT: Self = Self::stopped(Cause::Shortage);

    /// A full collection in one pause.
    pub const fn stopped(cause: Cause) -> Self {
        Self { marking: Marking::Stopped(Scope::Full), cause, fallback: None }
    }

    /// A collection that marks in this way, or that stops the world for this reason.
    pub fn new(way: Result<Way, FallbackReason>, scope: Scope, cause: Cause) -> Self {
        let marking = match way {
            Ok(Way::Stopped) | Err(_) => Marking::Stopped(scope),
            Ok(Way::Tracked) => Marking::Tracked(scope),
            Ok(Way::Forked) => Marking::Forked,
        };
        Self { marking, cause, fallback: way.err() }
    }

    pub fn scope(self) -> Scope {
        match self.marking {
            Marking::Stopped(scope) | Marking::Tracked(scope) => scope,
            Marking::Forked => Scope::Full,
        }
    }

    pub fn way(self) -> Way {
        match self.marking {
            Marking::Stopped(_) => Way::Stopped,
            Marking::Tracked(_) => Way::Tracked,
            Marking::Forked => Way::Forked,
        }
    }

    /// The same collection with the world stopped.
    pub fn falling_back(self, why: FallbackReason) -> Self {
        if self.way() == Way::Stopped {
            self
        } else {
            Self::new(Err(why), self.scope(), self.cause)
        }
    }
}
