//! When to collect, and how, as arithmetic on what the collector measures. It touches no heap.
//!
//! Each collection's [`Outcome`] goes into one [`Model`] of what collecting costs. The [`HeapSizer`] and
//! the [`Schedule`] only read that.

use super::heap_sizer::HeapSizer;
use super::mark_pacer::{MarkPacer, slice_for};
use super::model::Model;
use super::schedule::{self, Schedule};
use super::{Capabilities, Cause, FallbackReason, Marking, Outcome, Plan, Scope, Way};
use crate::heap::Counts;
use crate::options::{Mode, Options};
use crate::os::MIB;
use std::time::Duration;

/// Helpers start once this many live bytes have to be scanned, or the heap is this large.
const HELPERS_FROM_LIVE: usize = 2 * MIB;
const HELPERS_FROM_HEAP: usize = 32 * MIB;
/// Under `stress` with generations forced on, one collection in this many is full.
const STRESS_FULL_EVERY: usize = 4;

pub struct Policy {
    model: Model,
    sizer: HeapSizer,
    pub capabilities: Capabilities,
    schedule: Schedule,
    overrides: Overrides,
}

/// What has gone wrong since the last collection ended overrides the schedule.
#[derive(Default)]
struct Overrides {
    /// The marks aren't those of a finished collection, so a minor one can't build on them.
    stale_marks: bool,
    /// Why the next collection has to take a single pause.
    must_stop: Option<FallbackReason>,
    /// After a collection that had to give up, none is due until young bytes reach this.
    not_before: usize,
}

impl Policy {
    pub fn new(capabilities: Capabilities) -> Self {
        let (model, sizer, schedule) = Default::default();
        let overrides = Overrides { stale_marks: true, ..Overrides::default() };
        Self { model, sizer, capabilities, schedule, overrides }
    }

    /// Follows each change to the options, the capabilities or the model.
    pub fn reschedule(&mut self, options: &Options) {
        let limit = self.sizer.limit(&self.model, options, self.capabilities.memory);
        self.schedule = Schedule::new(&self.model, options, &self.capabilities, limit);
    }

    pub fn learn(&mut self, options: &Options, outcome: &Outcome) {
        self.model.learn(outcome, self.room(), self.capabilities.tracking.unwrap_or_default());
        if outcome.plan.scope() == Scope::Full {
            self.sizer.learn(&self.model, options, self.capabilities.memory, outcome.plan.cause);
        }
        // A forked collection protects nothing.
        self.overrides =
            Overrides { stale_marks: outcome.plan.way() == Way::Forked, ..Overrides::default() };
        self.reschedule(options);
    }

    /// Takes in a full collection's sample of where its marks lie, before it ends.
    pub fn note_young_share(&mut self, options: &Options, share: f64) {
        self.model.young_share = share;
        self.reschedule(options);
    }

    pub fn distrust_marks(&mut self) {
        self.overrides.stale_marks = true;
    }

    pub fn stop_next_time(&mut self, why: FallbackReason) {
        self.overrides.must_stop = Some(why);
    }

    /// Doubles the wait, so that a lasting reason to abort is met, and reported, only now and then.
    pub fn postpone(&mut self, young: usize) {
        let wait = young.max(self.room()).max(self.overrides.not_before / 2);
        self.overrides.not_before = wait.saturating_mul(2);
    }

    pub fn is_postponed(&self, young: usize) -> bool {
        young < self.overrides.not_before
    }

    fn minor_at(&self) -> Option<usize> {
        self.schedule.minor_at.filter(|_| !self.overrides.stale_marks)
    }

    fn full_at(&self) -> usize {
        if self.overrides.stale_marks {
            self.schedule.limit - self.schedule.runway
        } else {
            self.schedule.full_at
        }
    }

    #[inline]
    pub fn is_due(&self, live: usize, young: usize) -> bool {
        self.minor_at().is_some_and(|it| young >= it)
            || live.saturating_add(young) >= self.full_at()
    }

    /// How much may be allocated from one full collection to the next.
    pub fn room(&self) -> usize {
        self.schedule.limit.saturating_sub(self.model.live.bytes)
    }

    /// What live and young bytes will add up to before a collection next frees anything.
    pub fn next_peak(&self, live: usize) -> usize {
        let before_minor = self.minor_at().map_or(usize::MAX, |it| live.saturating_add(it));
        before_minor.min(self.full_at() + self.schedule.runway)
    }

    /// Which collection is due at these sizes.
    pub fn scope_at(&self, live: usize, young: usize) -> Scope {
        // A minor collection won't do if the heap would be full after it, with half of the young kept.
        let minor = self.minor_at().is_some() && live.saturating_add(young / 2) < self.full_at();
        if minor { Scope::Minor } else { Scope::Full }
    }

    pub fn plan(&self, scope: Scope, cause: Cause) -> Plan {
        Plan::new(self.overrides.must_stop.map_or(self.schedule.way, Err), scope, cause)
    }

    pub fn plan_for_stress(&self, options: &Options) -> Plan {
        let minor = options.generational == Mode::On
            && self.schedule.minors
            && !self.overrides.stale_marks
            && self.model.since_full.minors + 1 < STRESS_FULL_EVERY;
        let plan = self.plan(if minor { Scope::Minor } else { Scope::Full }, Cause::Allocation);
        let forced =
            if plan.way() == Way::Forked { options.fork_marking } else { options.concurrent };
        if forced == Mode::On {
            plan
        } else {
            Plan { marking: Marking::Stopped(plan.scope()), ..plan }
        }
    }

    pub fn expects_minors(&self) -> bool {
        self.schedule.minors
    }

    /// A program that keeps asking for collections leaves no turn to minor ones.
    pub fn expects_minor_after(&self, plan: Plan) -> bool {
        self.expects_minors() && !(plan.cause == Cause::Request && self.model.was_requested)
    }

    /// Whether pages will be protected soon.
    pub fn expects_tracking(&self) -> bool {
        self.expects_minors() || self.schedule.way == Ok(Way::Tracked)
    }

    pub fn considers_minors(&self, options: &Options) -> bool {
        options.generational == Mode::Auto
            && options.fork_marking != Mode::On
            && self.model.is_large_enough_for_minors()
    }

    /// Whether a mode would have a use for write tracking, if it could be had.
    pub fn wants_tracking(&self, options: &Options) -> bool {
        let capabilities = Capabilities { tracking: Ok(Duration::ZERO), ..self.capabilities };
        let wish = Schedule::new(&self.model, options, &capabilities, self.schedule.limit);
        wish.minors || wish.way == Ok(Way::Tracked) || self.considers_minors(options)
    }

    /// Whether collections would mark forked, if nothing in the system forbade it.
    pub fn wants_forking(&self, options: &Options) -> bool {
        let capabilities = Capabilities { forking: Ok(()), ..self.capabilities };
        Schedule::new(&self.model, options, &capabilities, self.schedule.limit).way
            == Ok(Way::Forked)
    }

    pub fn wants_helpers(&self, plan: Plan, heap_bytes: usize) -> bool {
        self.model.scanned_bytes() >= HELPERS_FROM_LIVE
            || heap_bytes >= HELPERS_FROM_HEAP && plan.cause.is_urgent()
            || plan.way() == Way::Tracked
    }

    pub fn mark_pacer(
        &self,
        options: &Options,
        scope: Scope,
        counts: &Counts,
        young: usize,
    ) -> MarkPacer {
        let full = scope == Scope::Full;
        let expected = if full { counts.live.bytes } else { counts.young_bytes };
        let slice = slice_for(options.pause);
        let mut mark_pacer = MarkPacer::new(full, expected, young, self.schedule.runway, slice);
        if !full {
            mark_pacer.first_pause = schedule::first_minor_pause(&self.model, options);
        }
        mark_pacer
    }

    /// About what a full collection takes with the world stopped.
    pub fn marking_time(&self) -> Duration {
        Duration::from_secs_f64(self.model.pause(0))
    }

    /// How much memory is worth keeping resident.
    pub fn resident_target(&self) -> usize {
        self.sizer.resident_target(self.schedule.limit, self.capabilities.memory)
    }
}
