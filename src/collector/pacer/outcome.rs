//! What one collection did: all that the policy ever learns from.

use super::Plan;
use crate::heap::Tally;
use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub plan: Plan,
    /// The program ran while it marked.
    pub was_concurrent: bool,
    pub live: Tally,
    pub marked_bytes: usize,
    /// The part of those that was kept only for finalizers.
    pub doomed_bytes: usize,
    /// The part that a forked collection kept only for weak slots.
    pub linked_bytes: usize,
    /// Since the collection before.
    pub allocated: usize,
    /// The part of that since this one began.
    pub allocated_meanwhile: usize,
    /// The growth outside the heap that has used up room too.
    pub allocated_outside: usize,
    pub root_bytes: usize,
    /// Write faults that the program took.
    pub faults: usize,
    pub threads: usize,
    pub markers: usize,
    /// The time that the program's threads spent in pauses or assisting.
    pub cost: Duration,
    pub longest_pause: Duration,
    /// From its start to its end, and from the end of the one before.
    pub duration: Duration,
    pub interval: Duration,
}
