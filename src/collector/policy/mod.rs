//! When to collect, and how. This is arithmetic on what the collector measures; it touches no heap.
//!
//! [`budget`] says how much may be allocated between full collections. [`generations`] and
//! [`concurrency`] each decide whether their mode pays, and [`effort`] steers one concurrent
//! collection to its end.

mod budget;
mod concurrency;
mod effort;
mod generations;
mod idleness;
mod plan;
mod suspension;

pub use effort::{Effort, Verdict};
pub use idleness::{ABSENCE, Idleness};
pub use plan::{Cause, Plan, Scope};

use crate::heap::{Counts, Tally};
use crate::options::{Mode, Options};
use crate::os::{MIB, checkers, limits};
use budget::Budget;
use concurrency::Concurrency;
use generations::Generations;
use std::fmt;
use std::time::{Duration, Instant};

/// Helpers start once this many live bytes have to be scanned, or the heap is this large.
const HELPERS_FROM_LIVE: usize = 2 * MIB;
const HELPERS_FROM_HEAP: usize = 32 * MIB;
/// More markers than this mostly wait for memory.
const MOST_MARKERS: usize = 8;
/// With this many minor collections to each full one, the cost of that one hardly matters.
const MANY_MINORS: usize = 12;
/// Under `stress` with generations forced on, one collection in this many is full.
const STRESS_FULL_EVERY: usize = 4;

/// What one collection did.
pub struct Outcome {
    pub plan: Plan,
    pub was_concurrent: bool,
    pub live: Tally,
    pub marked: Tally,
    /// The part of those bytes that was kept only for finalizers.
    pub doomed_bytes: usize,
    /// Since the collection before.
    pub allocated: usize,
    /// The part of that since this one began.
    pub allocated_meanwhile: usize,
    pub root_bytes: usize,
    pub threads: usize,
    pub markers: usize,
    /// The time that the program's threads spent in pauses or helping.
    pub cost: Duration,
    /// Write faults that the program took.
    pub faults: usize,
    /// The written pages that were scanned again, in bytes.
    pub rescanned: usize,
    pub started: Instant,
    pub now: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tracking {
    Unused,
    /// With the cost of one write fault.
    On(Duration),
    Unavailable,
}

impl fmt::Display for Tracking {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Unused => "unused",
            Self::On(_) => "on",
            Self::Unavailable => "unavailable",
        })
    }
}

pub struct Policy {
    budget: Budget,
    generations: Generations,
    concurrency: Concurrency,
    tracking: Tracking,
    /// The marks are those of a finished collection, so a minor one can build on them.
    marks_hold: bool,
    minors_since_full: usize,
    /// The bytes that the last collection of any sort kept.
    live: usize,
    /// Many minor collections came before the last full one, or have come since.
    fulls_are_rare: bool,
    last_was_requested: bool,
    /// A concurrent collection has been dropped unfinished, so the next takes a single pause.
    overrun: bool,
    /// A full collection is due when live and young bytes add up to this.
    full_at: usize,
    /// What may be allocated while a concurrent collection runs.
    runway: usize,
    /// A minor one is due when young bytes reach this.
    minor_at: usize,
    /// After a collection that had to give up, none is due until young bytes reach this.
    not_before: usize,
    cpus: Option<usize>,
}

impl Policy {
    pub fn new(trackable: bool) -> Self {
        Self {
            budget: Budget::default(),
            generations: Generations::default(),
            concurrency: Concurrency::default(),
            tracking: if trackable { Tracking::Unused } else { Tracking::Unavailable },
            marks_hold: false,
            minors_since_full: 0,
            live: 0,
            fulls_are_rare: false,
            last_was_requested: false,
            overrun: false,
            full_at: 0,
            runway: 0,
            minor_at: usize::MAX,
            not_before: 0,
            cpus: None,
        }
    }

    /// Works out when the next collection is due.
    pub fn set_budget(&mut self, options: &Options) {
        let limit = self.budget.limit(options);
        let (room, minors) = (limit - self.budget.live.bytes, self.expects_minors(options));
        self.runway = if self.marks_concurrently(options) {
            self.concurrency.runway(room, minors)
        } else {
            0
        };
        self.full_at = limit - self.runway;
        self.minor_at = usize::MAX;
        if !(minors && self.marks_hold) {
            return;
        }
        // Minor collections go on until what they have promoted leaves too little for a nursery.
        let left = self.full_at.saturating_sub(self.live);
        let nursery = self.generations.nursery(left).max(self.budget.least_heap(options));
        if left < room / 3 || self.generations.full_is_overdue(self.budget.live.bytes) {
            self.full_at = self.full_at.min(self.live + nursery);
        } else {
            self.minor_at = nursery;
        }
    }

    #[inline]
    pub fn is_due(&self, live: usize, young: usize) -> bool {
        young >= self.minor_at || live.saturating_add(young) >= self.full_at
    }

    /// How much may be allocated from one full collection to the next.
    pub fn room(&self) -> usize {
        (self.full_at + self.runway).saturating_sub(self.budget.live.bytes)
    }

    /// How much will be allocated before a collection next frees anything.
    pub fn room_left(&self, counts: &Counts) -> usize {
        let until_full = (self.full_at + self.runway).saturating_sub(counts.live.bytes);
        until_full.min(self.minor_at).saturating_sub(counts.young_bytes)
    }

    pub fn plan(&self, options: &Options, live: usize, young: usize) -> Plan {
        let minor = self.minor_at != usize::MAX
            && self.is_tracking()
            && live.saturating_add(young / 2) < self.full_at;
        self.plan_for(options, if minor { Scope::Minor } else { Scope::Full })
    }

    pub fn plan_by_the_clock(&self, options: &Options) -> Plan {
        Plan { cause: Cause::Time, ..self.plan_for(options, Scope::Full) }
    }

    pub fn plan_for_stress(&self, options: &Options) -> Plan {
        let minor = options.generational == Mode::On
            && self.is_tracking()
            && self.marks_hold
            && self.minors_since_full + 1 < STRESS_FULL_EVERY;
        let plan = self.plan_for(options, if minor { Scope::Minor } else { Scope::Full });
        Plan { concurrent: plan.concurrent && options.concurrent == Mode::On, ..plan }
    }

    fn plan_for(&self, options: &Options, scope: Scope) -> Plan {
        Plan {
            scope,
            concurrent: !self.overrun && self.is_tracking() && self.marks_concurrently(options),
            cause: Cause::Allocation,
        }
    }

    fn uses(&self, mode: Mode, pays: bool) -> bool {
        self.tracking != Tracking::Unavailable && (mode == Mode::On || mode == Mode::Auto && pays)
    }

    pub fn expects_minors(&self, options: &Options) -> bool {
        self.uses(options.generational, self.generations.pays(self.budget.scanned_bytes()))
    }

    pub fn considers_minors(&self, options: &Options) -> bool {
        options.generational == Mode::Auto
            && self.uses(Mode::Auto, Generations::is_worthwhile(self.budget.scanned_bytes()))
    }

    pub fn note_young_share(&mut self, share: f64) {
        self.generations.note_young_share(share);
    }

    /// A program that keeps asking for collections leaves no turn to minor ones.
    pub fn expects_minor_after(&self, options: &Options, plan: Plan) -> bool {
        self.expects_minors(options) && !(plan.cause == Cause::Request && self.last_was_requested)
    }

    fn marks_concurrently(&self, options: &Options) -> bool {
        self.uses(
            options.concurrent,
            self.concurrency.pays(
                self.budget.scanned_bytes(),
                self.budget.next_scanned_bytes(),
                self.fulls_are_rare,
            ),
        )
    }

    pub fn expects_tracking(&self, options: &Options) -> bool {
        self.expects_minors(options) || self.marks_concurrently(options)
    }

    pub fn wants_tracking(&self, options: &Options) -> bool {
        self.tracking == Tracking::Unused
            && (self.expects_tracking(options) || self.considers_minors(options))
    }

    pub fn tracking(&self) -> Tracking {
        self.tracking
    }

    pub fn is_tracking(&self) -> bool {
        matches!(self.tracking, Tracking::On(_))
    }

    pub fn gain_tracking(&mut self, fault: Duration) {
        self.tracking = Tracking::On(fault);
    }

    pub fn lose_tracking(&mut self) {
        self.tracking = Tracking::Unavailable;
        self.minor_at = usize::MAX;
    }

    pub fn distrust_marks(&mut self) {
        self.marks_hold = false;
        self.minor_at = usize::MAX;
    }

    pub fn note_overrun(&mut self) {
        self.overrun = true;
    }

    /// Whether a collection has had to give up, and the next must wait.
    pub fn is_postponed(&self, young: usize) -> bool {
        young < self.not_before
    }

    /// Doubles the wait, so that a lasting obstacle is met, and reported, only now and then.
    pub fn postpone(&mut self, young: usize) {
        self.not_before = young.max(self.not_before / 2).saturating_mul(2);
    }

    pub fn markers(&mut self, options: &Options, plan: Plan, heap_bytes: usize) -> usize {
        let large = self.budget.scanned_bytes() >= HELPERS_FROM_LIVE
            || heap_bytes >= HELPERS_FROM_HEAP && plan.cause.is_urgent();
        options.markers.unwrap_or_else(|| match large || plan.concurrent {
            // Valgrind runs one thread at a time.
            true if !checkers::under_valgrind() => {
                (*self.cpus.get_or_insert_with(limits::usable_cpus)).min(MOST_MARKERS)
            }
            _ => 1,
        })
    }

    pub fn effort(&self, full: bool, counts: &Counts, young: usize) -> Effort {
        let expected = if full { counts.live.bytes } else { counts.young_bytes };
        Effort::new(full, expected, young, self.runway)
    }

    pub fn learn(&mut self, options: &Options, outcome: &Outcome) {
        let fault = if let Tracking::On(fault) = self.tracking { fault } else { Duration::ZERO };
        let cost = outcome.cost + fault * outcome.faults as u32;
        match outcome.plan.scope {
            Scope::Full => {
                self.budget.learn(options, outcome);
                self.concurrency.learn(outcome, fault * outcome.faults as u32, self.budget.growing);
                self.generations
                    .learn_from_full(cost, self.budget.limit(options) - outcome.live.bytes);
                self.fulls_are_rare = std::mem::take(&mut self.minors_since_full) >= MANY_MINORS;
            }
            Scope::Minor => {
                let room = self.budget.limit(options) - self.budget.live.bytes;
                self.generations.learn_from_minor(outcome, cost, room);
                self.minors_since_full += 1;
                self.fulls_are_rare |= self.minors_since_full >= MANY_MINORS;
            }
        }
        (self.marks_hold, self.not_before, self.live) = (true, 0, outcome.live.bytes);
        self.overrun = false;
        self.last_was_requested = outcome.plan.cause == Cause::Request;
        self.set_budget(options);
    }

    /// About what marking the live data takes.
    pub fn marking_time(&self) -> Duration {
        Duration::from_nanos(self.budget.scanned_bytes() as u64)
    }

    /// How much memory is worth keeping resident.
    pub fn resident_target(&self) -> usize {
        self.budget.resident_target()
    }
}
