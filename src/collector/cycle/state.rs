//! The states of a collection, what may follow each, and what each means for the rest of the heap.
//!
//! ```text
//!  Idle --> Prepare --> InitialMark ------------------------> ForkedMark
//!   ^                    |      |                                 |
//!   |                    |      v                                 |
//!   |                    |   ConcurrentMark <--------+            |
//!   |                    |      |   ^                |            |
//!   |                    |      v   |                |            v
//!   |                    +<--- Remark                |        AdoptMarks
//!   |                    |                           |            |
//!   |                    +---> ValidateStacks -------+            |
//!   |                    |      |                    |            |
//!   |                    |      v                    |            |
//!   |                    +---> MarkDependents -------+            |
//!   |                           |                                 |
//!   |                           v                                 |
//!   +------- Finish <--------- ProcessReferences <----------------+
//! ```
//!
//! A collection that stops the world goes from `InitialMark` to `Finish` within one pause. One whose
//! result the program can't have seen yet may also be dropped, and then goes straight to `Idle`.

use super::concurrent::Precleaning;
use super::forked::Fork;
use super::prepare::Preparation;
use crate::collector::references::barrier::Phase;
use crate::collector::references::{ReferenceProcessor, Resolver};
use crate::roots::Search;
use std::time::Duration;

pub enum State {
    Idle,
    Prepare(Preparation),
    /// The first pause is next, as soon as the cold stacks have been scanned once.
    InitialMark,
    ConcurrentMark(Precleaning),
    /// A pause is next, which marks for this long, or else to the end.
    Remark(Option<Duration>),
    /// Marking is complete, provided that no cold stack had changed before the last pause.
    ValidateStacks(Search),
    /// All that the roots lead to is marked, but not yet what lives because something else does.
    MarkDependents(Resolver),
    ForkedMark(Fork),
    /// The copy is done, and its marks are added to the heap's own.
    AdoptMarks(Fork),
    /// The marks say what is reachable. Weak references are cleared, and finalizers are found.
    ProcessReferences(ReferenceProcessor),
    /// The marks are final, and the sweep is next.
    Finish,
}

/// A [`State`] without its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    Idle,
    Prepare,
    InitialMark,
    ConcurrentMark,
    Remark,
    ValidateStacks,
    MarkDependents,
    ForkedMark,
    AdoptMarks,
    ProcessReferences,
    Finish,
}

impl State {
    pub fn name(&self) -> Name {
        match self {
            Self::Idle => Name::Idle,
            Self::Prepare(_) => Name::Prepare,
            Self::InitialMark => Name::InitialMark,
            Self::ConcurrentMark(_) => Name::ConcurrentMark,
            Self::Remark(_) => Name::Remark,
            Self::ValidateStacks(_) => Name::ValidateStacks,
            Self::MarkDependents(_) => Name::MarkDependents,
            Self::ForkedMark(_) => Name::ForkedMark,
            Self::AdoptMarks(_) => Name::AdoptMarks,
            Self::ProcessReferences(_) => Name::ProcessReferences,
            Self::Finish => Name::Finish,
        }
    }
}

impl Name {
    /// The states that may follow this one.
    pub fn successors(self) -> &'static [Self] {
        use Name::*;
        match self {
            Idle => &[Prepare],
            Prepare => &[InitialMark, Idle],
            InitialMark => &[ConcurrentMark, ValidateStacks, MarkDependents, ForkedMark, Idle],
            ConcurrentMark => &[Remark, Idle],
            Remark => &[ConcurrentMark, ValidateStacks, MarkDependents, Idle],
            ValidateStacks => &[MarkDependents, ConcurrentMark, Idle],
            MarkDependents => &[ProcessReferences, ConcurrentMark, Idle],
            ForkedMark => &[AdoptMarks, Idle],
            AdoptMarks => &[ProcessReferences],
            ProcessReferences => &[Finish],
            Finish => &[Idle],
        }
    }

    /// What a reader of weak references has to do. Unless that is nothing, the heap allocates black.
    #[inline]
    pub fn phase(self) -> Phase {
        use Name::*;
        match self {
            Idle | Prepare | InitialMark | ConcurrentMark | Remark => Phase::Open,
            ForkedMark | AdoptMarks => Phase::Forked,
            ValidateStacks | MarkDependents => Phase::Undecided,
            ProcessReferences | Finish => Phase::Decided,
        }
    }

    /// Whether the program may have been told of a death, so that the collection has to finish.
    pub fn may_have_been_seen(self) -> bool {
        matches!(self, Self::AdoptMarks | Self::ProcessReferences | Self::Finish)
    }

    /// Whether a marker, in this process or in a copy, may rely on the heap's entries.
    #[inline]
    pub fn is_marking(self) -> bool {
        !matches!(self, Self::Idle | Self::Prepare | Self::Finish)
    }

    /// Whether this process's markers will follow a pointer that they are given.
    #[inline]
    pub fn takes_pointers(self) -> bool {
        self.is_marking() && self.phase() != Phase::Forked
    }

    /// Whether helpers may mark between steps. They may not before the first pause, which in a full
    /// collection doesn't look for dirty pages.
    pub fn lets_helpers_run(self) -> bool {
        self.takes_pointers() && self != Self::InitialMark
    }
}
