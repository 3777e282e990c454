//! Asking whether a collection is due: by what has been allocated, by what objects own outside the
//! heap, and by the clock.

use super::heap_sizer::tables_percent;
use super::idleness::{ABSENCE, Idleness};
use super::outside::{self, Load, Outside, Owned};
use super::policy::Policy;
use super::shortage::Shortage;
use super::summons::Summons;
use super::survey::Survey;
use super::{Cause, Constraints, FallbackReason, Outcome, Plan, Scope};
use crate::heap::Heap;
use crate::options::Options;
use crate::os::limits::Limits;
use crate::os::{Coarse, MIB};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A smaller heap has too little to give back for the clock to matter.
const TIMED_FROM: usize = 8 * MIB;

/// How many `gc_disable` calls are unmatched. They work without a region, and inside callbacks.
static DISABLED: AtomicUsize = AtomicUsize::new(0);

pub fn disable() {
    DISABLED.fetch_add(1, Relaxed);
}

/// Undoes one [`disable`], and returns whether there was one.
pub fn enable() -> bool {
    DISABLED.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1)).is_ok()
}

pub fn is_disabled() -> bool {
    DISABLED.load(Relaxed) > 0
}

/// What the pacer reads of the rest of the region.
#[derive(Clone, Copy)]
pub struct Gauges<'a> {
    pub options: &'a Options,
    pub heap: &'a Heap,
    pub markers: usize,
    /// The memory that the tables of references take.
    pub table_bytes: usize,
    /// How many objects have a finalizer, and whether any finalizer waits to run.
    pub finalizers: usize,
    pub finalizers_wait: bool,
}

impl Gauges<'_> {
    fn owners(self) -> usize {
        let owners = self.finalizers + self.heap.counts.droppable;
        if self.options.finalizer_weight > 0 { owners } else { 0 }
    }

    fn owned(self) -> Owned {
        Owned { bytes: outside::declared() + self.table_bytes, owners: self.owners() }
    }

    /// The memory that the heap and its tables take.
    fn footprint(self) -> usize {
        let resident = self.heap.resident_bytes();
        resident + resident / 100 * tables_percent(self.markers)
    }

    fn is_timed(self) -> bool {
        self.heap.resident_bytes() + outside::declared() > TIMED_FROM.max(self.options.min_heap)
    }
}

/// The heap's live and young bytes, each with its load from outside.
#[derive(Clone, Copy)]
pub struct Fill {
    pub live: usize,
    pub young: usize,
}

/// A collection that is due, before the system has been asked how it can mark.
#[derive(Clone, Copy)]
pub struct Due {
    cause: Cause,
    fill: Fill,
    needs_full: bool,
}

pub struct Pacer {
    pub policy: Policy,
    pub shortage: Shortage,
    pub summons: Summons,
    survey: Survey,
    outside: Outside,
    idleness: Idleness,
    last_collection: Instant,
    /// Allocations since the last collection that `stress` caused.
    stress_count: usize,
}

impl Pacer {
    pub fn new(options: &Options, heap: &Heap) -> Self {
        let (policy, now) = (Policy::new(Survey::first_guess(heap)), Instant::now());
        Self {
            survey: Survey::new(options, &policy.capabilities),
            policy,
            shortage: Shortage::default(),
            summons: Summons::default(),
            outside: Outside::new(),
            idleness: Idleness::new(now),
            last_collection: now,
            stress_count: 0,
        }
    }

    /// The region ends, and with it what the pacer keeps for the whole process.
    pub fn close(&self) {
        self.survey.close();
        DISABLED.store(0, Relaxed);
    }

    /// A copy of the process has to ask the system anew.
    pub fn become_child(&mut self, options: &Options, heap: &mut Heap) {
        self.lose_tracking(heap);
        self.survey = Survey::new(options, &self.policy.capabilities);
    }

    /// The sizes as they will be after allocating `more` bytes.
    pub fn fill(&mut self, gauges: Gauges<'_>, more: usize) -> Fill {
        let (room, weight) = (self.policy.room(), gauges.options.finalizer_weight);
        let Load { old, young } =
            self.outside.load(gauges.owned(), room, weight, gauges.footprint());
        let counts = &gauges.heap.counts;
        Fill {
            live: counts.live.bytes + old,
            young: (counts.young_bytes + young).saturating_add(more),
        }
    }

    /// Whether enough new objects own something outside the heap for a look at that.
    #[inline]
    pub fn count_owners(&mut self, gauges: Gauges<'_>) -> bool {
        self.outside.count_owners(gauges.owners())
    }

    pub fn lacks_descriptors(&self, gauges: Gauges<'_>) -> bool {
        self.outside.lacks_descriptors(gauges.finalizers_wait)
    }

    /// Whether the next allocation that takes the lock would find a collection due.
    pub fn is_pressed(&mut self, gauges: Gauges<'_>) -> bool {
        let Fill { live, young } = self.fill(gauges, 0);
        self.policy.is_due(live, young) || self.lacks_descriptors(gauges)
    }

    /// When a thread that allocates slowly should come by again. It always should while the
    /// scavenger `is_trimming`.
    pub fn recall(gauges: Gauges<'_>, is_trimming: bool) -> Option<Coarse> {
        (gauges.is_timed() || is_trimming).then(|| Coarse::after(ABSENCE))
    }

    /// Notes that a thread has come for memory, and returns its idle budget: for how long it may
    /// work without having earned that by allocating.
    pub fn visit(&mut self, gauges: Gauges<'_>) -> Duration {
        self.count_owners(gauges);
        self.summons.note_visit();
        let allocated = gauges.heap.counts.allocated_bytes;
        let idle = self.idleness.visit(Instant::now(), allocated, self.policy.room());
        // The rest of the goal is left for the work that the allocation itself owes.
        gauges.options.pause.map_or(idle, |goal| idle.min(goal / 2))
    }

    /// Counts an allocation, and returns whether the option `stress` wants a collection for it.
    pub fn is_stressed(&mut self, options: &Options) -> bool {
        self.stress_count += 1;
        options.stress > 0 && self.stress_count >= options.stress
    }

    /// The collection that allocating `bytes` calls for, if any. It `replaces` one that is under way.
    pub fn due(&mut self, gauges: Gauges<'_>, bytes: usize, replaces: bool) -> Option<Due> {
        let fill = self.fill(gauges, bytes);
        let (cause, needs_full) = if self.lacks_descriptors(gauges) {
            (Cause::Descriptors, replaces || self.outside.stays_crowded())
        } else if self.idleness.is_due() && gauges.is_timed() {
            (Cause::Time, true)
        } else if self.policy.is_due(fill.live, fill.young) {
            (Cause::Allocation, false)
        } else {
            return None;
        };
        (!self.policy.is_postponed(fill.young)).then_some(Due { cause, fill, needs_full })
    }

    /// Lets the heap's limit follow the system's free memory, if it is time for a look at that. Returns
    /// how much memory to keep resident, if that has fallen. The caller leaves this out while a marking
    /// process exists, because its memory will soon come back.
    #[inline]
    pub fn watch_ceiling(&mut self, gauges: Gauges<'_>) -> Option<usize> {
        let (Survey { ceiling, limits, .. }, policy) = (&mut self.survey, &mut self.policy);
        let live = gauges.heap.counts.live.bytes;
        if !ceiling.is_due(live) {
            return None;
        }
        let before = policy.resident_target();
        policy.capabilities.memory = ceiling.look(limits, gauges.footprint(), live);
        policy.reschedule(gauges.options);
        Some(policy.resident_target()).filter(|&target| target < before)
    }

    /// Brings the policy's knowledge of the system up to date. It precedes each of the plans below.
    /// `still_threads` counts the threads that run none of the program's code during a pause.
    pub fn survey(
        &mut self,
        options: &Options,
        heap: &mut Heap,
        constraints: Constraints,
        still_threads: usize,
    ) {
        self.survey.update(&mut self.policy, options, heap, constraints, still_threads);
    }

    pub fn limits(&self) -> &Limits {
        &self.survey.limits
    }

    pub fn plan(&self, Due { cause, fill, needs_full }: Due) -> Plan {
        let scope =
            if needs_full { Scope::Full } else { self.policy.scope_at(fill.live, fill.young) };
        let plan = self.policy.plan(scope, cause);
        if cause == Cause::Descriptors {
            plan.falling_back(FallbackReason::Descriptors)
        } else {
            plan
        }
    }

    pub fn plan_for_stress(&mut self, options: &Options) -> Plan {
        self.stress_count = 0;
        self.policy.plan_for_stress(options)
    }

    /// How many markers a collection should have.
    pub fn markers(&mut self, plan: Plan, options: &Options, heap: &Heap) -> usize {
        let wanted = || self.policy.wants_helpers(plan, heap.used_bytes());
        options.markers.unwrap_or_else(|| if wanted() { self.survey.most_markers() } else { 1 })
    }

    /// Gives up write tracking. It will be asked for anew when a collection has a use for it.
    pub fn lose_tracking(&mut self, heap: &mut Heap) {
        self.survey.lose_tracking(&mut self.policy, heap);
    }

    pub fn keeps_losing_tracking(&self) -> bool {
        self.survey.keeps_losing_tracking()
    }

    pub fn note_clone_refused(&mut self) {
        self.survey.clone_refused = true;
    }

    /// Notes that a collection ends, and returns the time since the one before did.
    pub fn lap(&mut self, now: Instant) -> Duration {
        now - std::mem::replace(&mut self.last_collection, now)
    }

    pub fn learn(&mut self, gauges: Gauges<'_>, outcome: &Outcome) {
        let full = outcome.plan.scope() == Scope::Full;
        self.survey.count_collection();
        self.policy.learn(gauges.options, outcome);
        self.outside.count_collection(gauges.owned(), full);
        if full {
            let cost = outcome.cost.max(self.policy.marking_time());
            let was_timed = outcome.plan.cause == Cause::Time;
            self.idleness.count_full_collection(self.last_collection, cost, was_timed);
        }
    }
}
