//! What the last pause of a concurrent collection leaves to do while the program runs: checking the
//! cold stacks, and the settlement.
//!
//! Objects are born marked meanwhile, and weak references are read through the barrier. So the
//! program can't get at an unmarked object, and those hold still.

use super::state::{Progress, Round};
use super::stopping::Obstacle;
use crate::collector::attachments::{Settlement, ephemerons};
use crate::collector::barrier::Phase;
use crate::collector::policy::Scope;
use crate::collector::{Hooks, Region};
use crate::heap::Sink;
use crate::os::Address;
use crate::roots::{Purpose, REGISTRY, Registry, Search};
use std::time::Instant;

/// Clearing more slots than this would cost more in write faults than lifting all protection does,
/// for each GiB of the heap.
const SLOTS_PER_UNPROTECTED_GIB: usize = 8192;

impl Region {
    /// The world is stopped, unless the phase only moves on.
    pub(super) fn enter_phase(&mut self, phase: Phase) {
        self.heap.born_marked = phase != Phase::Open;
        let (young, cycle) = (self.heap.counts.young_bytes, self.cycle());
        cycle.young_at_verdict =
            (phase != Phase::Open).then(|| cycle.young_at_verdict.unwrap_or(young));
        phase.enter();
    }

    /// Leaves the cold stacks to a check after this pause, if that promises to succeed.
    pub(super) fn defer_stacks(&mut self, registry: &Registry) -> bool {
        let defers = !self.cycle().stacks.restless && !self.attachments.has_slots();
        if defers {
            self.cycle().stacks.search = Some(Search::new(Purpose::Check, &registry.stacks));
            self.cycle().progress = Progress::Checking;
            self.enter_phase(Phase::Undecided);
        }
        defers
    }

    /// Goes on with that check. If it fails, marking resumes.
    pub(super) fn check_stacks(&mut self, deadline: Instant) -> Result<(), Obstacle> {
        while self.search_stacks_some()? {
            if Instant::now() >= deadline {
                return Ok(());
            }
        }
        let (search, scope) = (self.cycle().stacks.search.take(), self.cycle().plan.scope);
        if search.is_some_and(|search| search.confirms(&REGISTRY.lock().stacks)) {
            self.defer_settlement(Settlement::new(scope));
        } else {
            self.enter_phase(Phase::Open);
            self.cycle().stacks.restless |= self.cycle().effort.count_failed_check();
            self.cycle().progress = Progress::Marking(Round::default());
            self.begin_round()?;
        }
        Ok(())
    }

    /// See [`Attachments::clear_readable_slots`](crate::collector::attachments::Attachments).
    pub(super) fn clear_readable_slots(&mut self, scope: Scope) -> bool {
        let heap = self.heap.index().bounds();
        if self.attachments.suspect_slots() > (heap.len() * SLOTS_PER_UNPROTECTED_GIB) >> 30 {
            self.heap.unprotect(heap);
        }
        self.attachments.clear_readable_slots(scope, self.heap.index())
    }

    pub(super) fn defer_settlement(&mut self, settlement: Settlement) {
        self.enter_phase(if settlement.is_undecided() { Phase::Undecided } else { Phase::Decided });
        self.cycle().progress = Progress::Settling(settlement);
    }

    pub(super) fn advance_settlement(
        &mut self,
        settlement: &mut Settlement,
        deadline: Option<Instant>,
    ) -> bool {
        let settled =
            settlement.advance(&mut self.attachments, &mut self.team, &self.heap, deadline);
        if settled {
            self.cycle().record.doomed_bytes = settlement.doomed_bytes(&self.team);
        }
        settled
    }

    /// Goes on with a deferred settlement, and returns whether it is done.
    pub(super) fn go_on_settling(&mut self, deadline: Option<Instant>) -> bool {
        let Progress::Settling(mut settlement) =
            std::mem::replace(&mut self.cycle().progress, Progress::Checking)
        else {
            unreachable!("a settlement is under way")
        };
        let settled = self.advance_settlement(&mut settlement, deadline);
        self.defer_settlement(settlement);
        settled
    }

    /// Under `verify`, stops the world once more to check the marks. Embedders aren't told.
    pub(super) fn verify_afterwards(&mut self, stack_pointer: Address) {
        if self.options.verify {
            let hooks = std::mem::replace(&mut self.hooks, Hooks::NONE);
            let _ = self.with_world_stopped(stack_pointer, |region, _| {
                region.verify();
                Ok(())
            });
            self.hooks = hooks;
        }
    }

    /// The barrier's slow path. Returns whether the key lives.
    pub(in crate::collector) fn revive(
        &mut self,
        ephemeron: Address,
        key: Address,
        value: Address,
    ) -> bool {
        // SAFETY: the program has the ephemeron.
        if unsafe { ephemerons::key(ephemeron) } != key {
            return false;
        }
        if Phase::Undecided.is_current() {
            [key, value].into_iter().for_each(|pointer| self.team.leader.pointer(pointer));
            return self.team.complete(&self.heap, None);
        }
        let Some(object) = self.heap.index().find(key) else { return true };
        let alive = match self.cycle.as_mut().map(|cycle| &mut cycle.progress) {
            Some(Progress::Forked(forked)) => forked.revive(object),
            _ => Phase::Open.is_current() || object.is_marked(),
        };
        if !alive {
            // SAFETY: as above.
            unsafe { self.attachments.ephemerons.clear(ephemeron) };
        }
        alive
    }
}
