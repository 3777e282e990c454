//! Asking whether a collection is due: by what has been allocated, by what objects own outside the
//! heap, and by the clock.

use super::attachments::Finalizer;
use super::barrier::Phase;
use super::outside::{self, Load, Owned};
use super::policy::{ABSENCE, Cause, Hindrance, Plan, Scope, tables_percent};
use super::{Region, lock};
use crate::heap::{Object, Sink};
use crate::os::Address;
use crate::os::{self, Coarse, MIB, OutOfMemory};
use crate::threads::Thread;
use std::time::{Duration, Instant};

/// A smaller heap has too little to give back for the clock to matter.
const TIMED_FROM: usize = 8 * MIB;

/// `gc_adjust_external`.
pub fn adjust_external(change: isize) {
    if outside::declare(change)
        && Thread::current_on_fast_path().is_some()
        && let Ok(mut locked) = lock()
        && let Ok(region) = locked.region()
    {
        os::keeping_errno(|| region.look_outside());
    }
}

impl Region {
    /// Sets or removes an object's finalizer, and returns the one that it had.
    #[inline]
    pub fn set_finalizer(
        &mut self,
        object: Object,
        finalizer: Option<Finalizer>,
    ) -> Result<Option<Finalizer>, OutOfMemory> {
        let replaced = self.attachments.finalizers.set(object, finalizer)?;
        if let Some(finalizer) =
            finalizer.filter(|_| self.heap.marking && !Phase::Forked.is_current())
        {
            self.team.leader.pointer(finalizer.root());
        }
        if self.outside.count_owners(self.owners()) {
            os::keeping_errno(|| self.look_outside());
        }
        Ok(replaced)
    }

    /// An object has moved, and its finalizer moves with it.
    pub(super) fn transfer_finalizer(
        &mut self,
        from: Address,
        to: Object,
    ) -> Result<(), OutOfMemory> {
        self.set_finalizer(to, self.attachments.finalizers.get(from))?;
        if self.attachments.finalizers.ready.transfer(from, to.start()) {
            to.entry.attached.set(true);
        }
        Ok(())
    }

    /// Only allocation collects. So if it is time to, the thread's next one has to take the lock.
    #[inline(never)]
    fn look_outside(&mut self) {
        if let Some(thread) = Thread::current_member().filter(|it| !it.parking.is_blocking()) {
            self.heap.count_claims(thread.cache());
            let (live, young) = self.fill(0);
            if self.policy.is_due(live, young) || self.cycle.is_some() || self.lacks_descriptors() {
                self.heap.retire(thread.cache());
            }
        }
    }

    pub(super) fn lacks_descriptors(&self) -> bool {
        self.outside.lacks_descriptors(!self.attachments.finalizers.ready.is_empty())
    }

    fn owners(&self) -> usize {
        let owners = self.attachments.finalizers.len() + self.heap.counts.droppable;
        if self.options.finalizer_weight > 0 { owners } else { 0 }
    }

    pub(super) fn owned(&self) -> Owned {
        Owned { bytes: outside::declared() + self.attachments.bytes(), owners: self.owners() }
    }

    /// The live and the young bytes, with `more` of the latter and with the load from outside.
    pub(super) fn fill(&mut self, more: usize) -> (usize, usize) {
        let (resident, weight) = (self.heap.resident_bytes(), self.options.finalizer_weight);
        let explained = resident + resident / 100 * tables_percent(self.team.markers());
        let Load { old, young } =
            self.outside.load(self.owned(), self.policy.room(), weight, explained);
        let counts = &self.heap.counts;
        (counts.live.bytes + old, (counts.young_bytes + young).saturating_add(more))
    }

    fn is_timed(&self) -> bool {
        self.heap.resident_bytes() + outside::declared() > TIMED_FROM.max(self.options.min_heap)
    }

    /// When a thread that allocates slowly should come by again.
    pub(super) fn recall(&self) -> Option<Coarse> {
        (self.is_timed() || self.upkeep.is_trimming()).then(|| Coarse::after(ABSENCE))
    }

    /// Notes that a thread has come for memory, and returns for how long it has leisure to work.
    pub(super) fn visit(&mut self) -> Duration {
        self.outside.count_owners(self.owners());
        let leisure = self.idleness.visit(
            Instant::now(),
            self.heap.counts.allocated_bytes,
            self.policy.room(),
        );
        self.options.pause.map_or(leisure, |goal| leisure.min(goal / 2))
    }

    /// The collection that allocating `bytes` calls for, if any.
    pub(super) fn due(&mut self, bytes: usize) -> Option<Plan> {
        let (live, young) = self.fill(bytes);
        let (full, short) = (self.policy.is_due(live, young), self.lacks_descriptors());
        let late = self.idleness.is_due() && self.is_timed();
        if !(full || short || late) || self.policy.is_postponed(young) || !self.may_collect() {
            return None;
        }
        self.survey_means();
        let plan = self.policy.plan(live, young);
        Some(if short {
            let full = self.outside.stays_crowded() || self.cycle.is_some();
            let scope = if full { Scope::Full } else { plan.scope };
            Plan { scope, cause: Cause::Descriptors, ..plan.hindered(Hindrance::Descriptors) }
        } else if late {
            self.policy.plan_for(Scope::Full, Cause::Time)
        } else {
            plan
        })
    }
}
