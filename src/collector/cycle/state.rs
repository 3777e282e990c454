//! What is known of the collection under way.

use crate::collector::policy::{Effort, Plan};
use crate::heap::Written;
use crate::os::Span;
use std::time::{Duration, Instant};

/// A collection that is under way.
pub struct Cycle {
    pub plan: Plan,
    pub progress: Progress,
    pub started: Instant,
    pub young_at_start: usize,
    pub pauses: u32,
    pub longest_pause: Duration,
    pub paused: Duration,
    /// How long the program's threads have helped between pauses.
    pub helped: Duration,
    pub written: Written,
    pub root_bytes: usize,
    /// What has been marked only for finalizers.
    pub doomed_bytes: usize,
}

/// How far a collection has come.
pub enum Progress {
    /// The last collection's sweep has to end first.
    Sweeping,
    Clearing,
    /// The part of the heap that has yet to be protected.
    Protecting(Span),
    Marking(Marking),
}

pub struct Marking {
    /// The part of the heap that this round has yet to search.
    pub unsearched: Span,
    /// The written pages that this round has found.
    pub found: Written,
    pub effort: Effort,
}
