//! Looking after the heap's memory between collections, a step with each block that is allocated.

use super::Region;
use super::background::{ENTRIES_PER_STEP, SEARCHED_PER_STEP};
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::{Address, MIB, Span};

/// One step returns this much memory to the system.
const RELEASED_PER_STEP: usize = 2 * MIB;
/// Helpers touch memory ahead of a growing heap by this share of its size, up to a limit.
const LEAD_SHARE: usize = 8;
const LONGEST_LEAD: usize = 4 * HUGE_PAGE;

/// What is left to do, in this order.
#[derive(Default)]
pub struct Upkeep {
    /// Write protection is being lifted, from this address up.
    unprotect_from: Option<Address>,
    /// Free memory is being returned, down to this many resident bytes.
    trim_to: Option<usize>,
    /// Pages have been protected since helpers last joined split huge pages.
    split: bool,
    /// Helpers have been asked to touch memory up to here.
    populated: Address,
}

impl Region {
    /// A collection begins, and may protect pages or use the memory.
    pub(super) fn suspend_upkeep(&mut self) {
        (self.upkeep.unprotect_from, self.upkeep.trim_to) = (None, None);
    }

    /// Pages are about to be protected.
    pub(super) fn expect_split_pages(&mut self) {
        if !std::mem::replace(&mut self.upkeep.split, true) {
            self.team.set_chores(|chores| chores.collapse = Span::default());
        }
    }

    /// A collection has ended.
    pub(super) fn resume_upkeep(&mut self) {
        self.upkeep.trim_to = Some(self.policy.resident_target());
        if self.upkeep.split && !self.policy.expects_minors(&self.options) {
            self.upkeep.unprotect_from = Some(self.heap.index().bounds().start);
        }
    }

    /// Takes up to `steps` steps.
    pub(super) fn tidy(&mut self, steps: usize) {
        // Allocation drives the sweep by itself, so a single step leaves that alone.
        if !self.heap.sweep((steps - 1).saturating_mul(ENTRIES_PER_STEP)) {
            return;
        }
        if let Some(from) = self.upkeep.unprotect_from {
            let rest = Span::new(from, self.heap.index().bounds().end);
            let step = Span::sized(from, steps.saturating_mul(SEARCHED_PER_STEP).min(rest.len()));
            self.heap.unprotect(step);
            self.upkeep.unprotect_from = (step != rest).then_some(step.end);
            if step != rest {
                return;
            }
        }
        let Some(keep) = self.upkeep.trim_to else { return };
        if self.heap.resident_bytes() > keep {
            self.team.set_chores(|chores| *chores = Default::default());
            self.upkeep.populated = Address::NULL;
        }
        if self.heap.trim(keep, steps.saturating_mul(RELEASED_PER_STEP)) {
            self.upkeep.trim_to = None;
            if !self.policy.expects_tracking(&self.options)
                && std::mem::take(&mut self.upkeep.split)
                && memory::has_huge_pages()
            {
                self.team.set_chores(|chores| chores.collapse = self.heap.solid());
            }
        }
    }

    /// Has helpers touch the memory that the heap will need before the next collection.
    pub(super) fn prepare_to_grow(&mut self) {
        let (untouched, no_helper) =
            (self.heap.untouched(), self.team.markers() == 1 || self.cycle.is_some());
        if no_helper || untouched.start + LONGEST_LEAD <= self.upkeep.populated {
            return;
        }
        let (resident, used) = (self.heap.resident_bytes(), self.heap.used_bytes());
        let needed = (used + self.policy.room_left(&self.heap.counts)).saturating_sub(resident);
        let lead = (resident / LEAD_SHARE).min(LONGEST_LEAD).min(needed);
        let ahead = Span::sized(untouched.start, lead).intersect(untouched).shrink_to(HUGE_PAGE);
        // A heap with much free memory won't grow soon, and one with a limit mustn't overshoot it.
        let imminent = resident - used < HUGE_PAGE && resident + lead < self.heap.max_bytes;
        if imminent && !ahead.is_empty() && ahead.end > self.upkeep.populated {
            let start = ahead.start.max(std::mem::replace(&mut self.upkeep.populated, ahead.end));
            self.team.set_chores(|chores| chores.populate = Span::new(start, ahead.end));
        }
    }
}
