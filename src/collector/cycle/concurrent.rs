//! Marking beside the program, with the kernel tracking its writes.
//!
//! The heap has been protected, and the initial mark has found the roots. A first pass marks from
//! them. Then comes *precleaning*, in rounds: each protects the dirty pages and has their marked
//! objects scanned again. Once a round finds few pages, a remark tries to finish. New objects are
//! unmarked throughout, and are found through the roots or through the dirty page that points at them.

use super::Parts;
use super::collection::Collection;
use super::dirty::{first_piece, rescan};
use crate::collector::pacer::{Dirty, NextStep};
use crate::collector::scavenger::SEARCHED_PER_STEP;
use crate::heap::Spare;
use crate::os::{Span, TrackingLost};
use std::time::{Duration, Instant};

/// Where the latest round of precleaning stands.
pub enum Precleaning {
    Due,
    Searching {
        unsearched: Span,
        found: Dirty,
    },
    /// The markers have all that it has found, or are still in the first pass.
    Marking,
}

impl Precleaning {
    /// What follows a pause that hasn't completed the marking. A round in the first pass would only
    /// scan again what that pass is about to mark.
    pub fn after_pause(collection: &Collection) -> Self {
        if collection.mark_pacer.is_first_pass() { Self::Marking } else { Self::Due }
    }

    /// Searches for dirty pages, and assists the markers for as long as they are behind.
    pub fn advance(
        &mut self,
        collection: &mut Collection,
        parts: &mut Parts<'_>,
        bytes: usize,
        idle: Duration,
    ) -> Result<NextStep, TrackingLost> {
        let (marked, young) = (parts.workers.marked_bytes(), parts.young_bytes());
        if collection.mark_pacer.is_overrun(young) {
            return Ok(NextStep::Pause(None));
        }
        let alone = parts.workers.markers() == 1;
        let assist = collection.mark_pacer.assist_owed(bytes, young, marked, alone).max(idle);
        if assist.is_zero() && matches!(self, Self::Marking) && !parts.workers.is_idle() {
            return Ok(NextStep::GoOn);
        }
        let deadline = Instant::now() + assist;
        collection.assist(parts, "help mark", |collection, parts| {
            loop {
                let next_step = self.step(collection, parts, deadline)?;
                if !matches!(next_step, NextStep::GoOn) || Instant::now() >= deadline {
                    return Ok(next_step);
                }
            }
        })
    }

    fn step(
        &mut self,
        collection: &mut Collection,
        parts: &mut Parts<'_>,
        deadline: Instant,
    ) -> Result<NextStep, TrackingLost> {
        if matches!(self, Self::Due) {
            let unsearched = parts.heap.track_writes()?;
            *self = Self::Searching { unsearched, found: Dirty::default() };
        }
        if let Self::Searching { unsearched, found } = self {
            let piece = first_piece(*unsearched, SEARCHED_PER_STEP, parts.heap.index());
            *found += rescan(collection, parts, piece, Spare::Garbage)?;
            unsearched.start = piece.end;
            if unsearched.is_empty() {
                collection.mark_pacer.count_round(*found);
                *self = Self::Marking;
            }
            parts.workers.carry_on_in_background();
        } else if (parts.workers.is_idle() || parts.workers.drain(Some(deadline)))
            && relieve_remark(collection, parts, deadline)?
        {
            *self = Self::Due;
            return Ok(collection.mark_pacer.next_step());
        }
        Ok(NextStep::GoOn)
    }
}

/// Once the first pass is over, does what the remark would have to do otherwise. Returns whether
/// that is done, and the markers have nothing left.
fn relieve_remark(
    collection: &mut Collection,
    parts: &mut Parts<'_>,
    deadline: Instant,
) -> Result<bool, TrackingLost> {
    let deadline = deadline.max(Instant::now() + collection.mark_pacer.deferred_work_owed(0));
    let scope = collection.plan.scope();
    loop {
        if parts.references.mark_some_early(scope, parts.heap.index(), parts.workers) {
            if !parts.workers.is_idle() {
                return Ok(false);
            } else if parts.references.screen_links(scope, parts.heap.index()) {
                collection.stacks.begin_second_search();
                if !collection.stacks.is_searching() {
                    return Ok(true);
                }
                collection.stacks.search_until(parts, Some(deadline))?;
            }
        }
        if Instant::now() >= deadline {
            return Ok(false);
        }
    }
}
