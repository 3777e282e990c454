//! What is known of the collection under way.

use super::forked::Forked;
use crate::collector::attachments::Settlement;
use crate::collector::policy::{Effort, Plan};
use crate::heap::{Tally, Written};
use crate::os::Span;
use crate::roots::Search;
use std::time::{Duration, Instant};

/// A collection that is under way.
pub struct Cycle {
    pub plan: Plan,
    pub progress: Progress,
    pub effort: Effort,
    pub stacks: Stacks,
    pub young_at_start: usize,
    /// The young bytes when objects began to be born marked.
    pub young_at_verdict: Option<usize>,
    pub record: Record,
}

/// How far a collection has come.
pub enum Progress {
    /// The last collection's sweep has to end first.
    Sweeping,
    Clearing,
    /// The part of the heap that has yet to be protected.
    Protecting(Span),
    Marking(Round),
    Forked(Forked),
    /// Marking is complete, provided that no cold stack had changed.
    Checking,
    Settling(Settlement),
}

#[derive(Default)]
pub struct Round {
    /// The part of the heap that it has yet to search.
    pub unsearched: Span,
    /// The written pages that it has found.
    pub found: Written,
}

/// How the registered stacks are scanned.
#[derive(Default)]
pub struct Stacks {
    /// The watch answers for the cold ones.
    pub watched: bool,
    pub search: Option<Search>,
    /// A check after the last pause would probably fail, or has.
    pub restless: bool,
}

/// What is measured.
pub struct Record {
    pub started: Instant,
    pub pauses: u32,
    pub longest_pause: Duration,
    /// The phase of a pause that has taken longest.
    pub longest_phase: (Duration, &'static str),
    /// How long the program's threads have spent in pauses, or helping in between.
    pub cost: Duration,
    pub written: Written,
    /// In the last pause, and in the stacks' searches.
    pub root_bytes: usize,
    pub stack_bytes: usize,
    /// What has been marked only for finalizers.
    pub doomed_bytes: usize,
    /// What a copy of the process has marked, and the part of that for weak slots.
    pub foreign: Tally,
    pub linked_bytes: usize,
}

impl Record {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            pauses: 0,
            longest_pause: Duration::ZERO,
            longest_phase: (Duration::ZERO, ""),
            cost: Duration::ZERO,
            written: Written::default(),
            root_bytes: 0,
            stack_bytes: 0,
            doomed_bytes: 0,
            foreign: Tally::default(),
            linked_bytes: 0,
        }
    }
}
