//! What collecting costs this program: the one place where the policy learns.
//!
//! The unit is a stop-the-world collection, which takes `scan` seconds for each byte of *work*. The
//! other ways and minor collections are measured against that. An estimate for something that isn't
//! in use fades towards hope, so that it is tried again, the later the worse it was.

use super::{Cause, Outcome, Scope, Way};
use crate::heap::Tally;
use crate::os::MIB;
use std::time::Duration;

/// Seconds for a byte of work that no machine beats by much. It keeps a lucky measurement from
/// leading to a long pause.
const LEAST_SCAN: f64 = 0.4e-9;
/// Seconds to copy a process: for any, and for each byte of its heap.
const LEAST_COPY: f64 = 0.5e-3;
const COPY_PER_BYTE: f64 = 1e-11;
/// The first guess at [`Model::extra`], and the least that it is taken to be. Split huge pages, a
/// shared cache and an earlier start cost about this much, and none of them is measured.
const USUAL_EXTRA: f64 = 0.8;
/// What is left of an unused estimate after a full collection.
const FADING: f64 = 0.93;
/// At most this share of the live size is taken for floating garbage.
const MOST_FLOATING_SHARE: usize = 6;

/// Below this many scanned bytes, a full collection is over in about a millisecond.
const SAMPLED_FROM: usize = MIB;
/// Minor collections pay only below this share, since split huge pages have a cost that isn't
/// measured.
const BREAK_EVEN: f64 = 0.8;
/// They promise to if a full collection finds less than this share of its work in young entries.
const PROMISING_YOUNG_SHARE: f64 = 0.25;
/// A small nursery stays in the processor's cache and keeps the heap small.
pub const SMALLEST_NURSERY: usize = 4 * MIB;
/// The nursery and the runway grow while the program spends more than this share on them, and shrink
/// while it spends less than a quarter of that.
const COMFORTABLE: f64 = 0.2;

/// The runway's share of the room. A long one lets helpers do the marking. A short one keeps fewer
/// dead objects and leaves more room for minor collections.
pub const SHORTEST_RUNWAY: f64 = 0.25;
const LONGEST_RUNWAY: f64 = 0.8;
/// Second scans grow with the runway. Beyond this share of the work, they add more than helpers
/// take over.
const FEW_SECOND_SCANS: f64 = 0.15;
/// Forked collections can't clear links. They are taken to keep at least this share of the room
/// for that, so that every link is cleared in the end.
const LEAST_LINKED_SHARE: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct SinceFull {
    pub minors: usize,
    pub allocated: usize,
    seconds: f64,
    /// The part of those that collections have taken from the program.
    cost: f64,
}

pub struct Model {
    /// As of the last full collection.
    pub live: Tally,
    /// The parts of that which were kept only for finalizers, or which probably died meanwhile.
    pub doomed_bytes: usize,
    pub floating_bytes: usize,
    pub root_bytes: usize,
    pub threads: usize,
    pub markers: usize,
    /// It found the live size up by most of the room that it had.
    pub growing: bool,
    /// It found the live size down by more than half.
    pub shrinking: bool,
    /// What the last collection of any sort kept, and whether the program had asked for it.
    pub kept_bytes: usize,
    pub was_requested: bool,
    pub since_full: SinceFull,
    /// What forked collections in a row have kept for links.
    pub linked_bytes: usize,
    /// The bytes that the program allocates in a second of its own time. Until that is known, it is
    /// taken to be infinite.
    pub rate: f64,
    scan: f64,
    /// Seconds from one full collection to the next.
    period: f64,
    /// The pause of the last forked collection.
    copy: f64,
    /// What marking beside the program costs it beyond a pause, as a share of that pause.
    extra: f64,
    /// The cost of allocating with minor collections over the cost without, and the least that the
    /// last sample suggests.
    minor_share: f64,
    sampled_share: f64,
    pub nursery: usize,
    /// The seconds that a minor collection takes in one pause.
    pub minor_pause: f64,
    pub runway_share: f64,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            live: Tally::default(),
            doomed_bytes: 0,
            floating_bytes: 0,
            root_bytes: 0,
            threads: 1,
            markers: 1,
            growing: true,
            shrinking: false,
            kept_bytes: 0,
            was_requested: false,
            since_full: SinceFull::default(),
            linked_bytes: 0,
            rate: f64::INFINITY,
            scan: LEAST_SCAN,
            period: 0.0,
            copy: 0.0,
            extra: USUAL_EXTRA,
            minor_share: 0.0,
            sampled_share: BREAK_EVEN,
            nursery: SMALLEST_NURSERY,
            minor_pause: 0.0,
            runway_share: SHORTEST_RUNWAY,
        }
    }
}

impl Model {
    pub fn scanned_bytes(&self) -> usize {
        self.live.bytes.saturating_sub(self.live.atomic_bytes + self.doomed_bytes)
    }

    pub fn lasting_bytes(&self) -> usize {
        self.live.bytes.saturating_sub(self.doomed_bytes)
    }

    /// The bytes of work that a collection does in a second, with the world stopped.
    pub fn speed(&self) -> f64 {
        self.scan.max(LEAST_SCAN).recip()
    }

    pub fn work(&self) -> usize {
        self.scanned_bytes() + self.root_bytes
    }

    /// The seconds of a stop-the-world collection, if the work grows by `more` bytes.
    pub fn pause(&self, more: usize) -> f64 {
        (self.work() + more) as f64 / self.speed()
    }

    /// The seconds of a forked collection's pause.
    pub fn copy_pause(&self, heap_bytes: usize) -> f64 {
        self.copy.max(LEAST_COPY + COPY_PER_BYTE * heap_bytes as f64)
    }

    /// The share of the program's time that avoiding a pause of this length would cost.
    pub fn slowdown(&self, pause: f64) -> f64 {
        self.extra * pause / self.period.max(self.since_full.seconds).max(pause)
    }

    pub fn is_worth_a_sample(&self) -> bool {
        self.scanned_bytes() >= SAMPLED_FROM
    }

    pub fn minors_pay(&self) -> bool {
        self.is_worth_a_sample() && self.minor_share.max(self.sampled_share) < BREAK_EVEN
    }

    pub fn note_young_share(&mut self, share: f64) {
        self.sampled_share = share / PROMISING_YOUNG_SHARE * BREAK_EVEN;
    }

    /// `room` is what could be allocated since the last full collection, and `fault` the cost of one.
    pub fn learn(&mut self, outcome: &Outcome, room: usize, fault: Duration) {
        let in_faults = fault.as_secs_f64() * outcome.faults as f64;
        self.since_full.seconds += outcome.interval.as_secs_f64();
        self.since_full.cost += outcome.cost.as_secs_f64();
        match outcome.plan.scope() {
            Scope::Minor => self.learn_from_minor(outcome, room, in_faults),
            Scope::Full => {
                self.learn_sizes(outcome, room);
                self.learn_times(outcome, in_faults);
            }
        }
        self.kept_bytes = outcome.live.bytes;
        self.was_requested = outcome.plan.cause == Cause::Request;
    }

    fn learn_sizes(&mut self, outcome: &Outcome, room: usize) {
        let gain = outcome.live.bytes.saturating_sub(self.live.bytes - self.floating_bytes);
        let forked = outcome.plan.way() == Way::Forked;
        // A forked collection sees the heap as it was when the runway began.
        let meanwhile = if forked { 0 } else { outcome.allocated_meanwhile };
        self.growing =
            gain > (outcome.allocated + self.since_full.allocated).clamp(room / 2, room) / 2;
        self.shrinking = outcome.live.bytes < self.live.bytes / 2;
        let floating = if self.growing { 0 } else { gain.min(meanwhile / 2) };
        self.floating_bytes = floating.min(outcome.live.bytes / MOST_FLOATING_SHARE);
        (self.live, self.doomed_bytes) = (outcome.live, outcome.doomed_bytes);
        (self.root_bytes, self.threads) = (outcome.root_bytes, outcome.threads);
        self.markers = outcome.markers;
        self.linked_bytes = match outcome.linked_bytes {
            0 => 0,
            linked => self.linked_bytes + linked.max(room.div_ceil(LEAST_LINKED_SHARE)),
        };
    }

    fn learn_times(&mut self, outcome: &Outcome, in_faults: f64) {
        let (cost, work) = (outcome.cost.as_secs_f64(), self.work().max(1) as f64);
        let since = std::mem::take(&mut self.since_full);
        self.period = since.seconds;
        // The time up to a collection that the program has asked for may hold no allocation at all.
        if outcome.plan.cause != Cause::Request {
            let own_time = (since.seconds - since.cost).max(f64::MIN_POSITIVE);
            self.rate = (since.allocated + outcome.allocated) as f64 / own_time;
        }
        self.minor_share *= FADING;
        if !outcome.was_concurrent {
            self.scan = cost / (work + self.doomed_bytes as f64);
            self.extra = USUAL_EXTRA.max(self.extra * FADING);
            self.copy *= FADING;
            return;
        } else if outcome.plan.way() == Way::Forked {
            self.copy = outcome.longest_pause.as_secs_f64();
        }
        let (assist, twice) =
            (cost / outcome.duration.as_secs_f64(), outcome.rescanned as f64 / work);
        if outcome.markers > 1 && assist < COMFORTABLE / 4.0 || twice > 2.0 * FEW_SECOND_SCANS {
            self.runway_share = (0.8 * self.runway_share).max(SHORTEST_RUNWAY);
        } else if outcome.markers > 1 && assist > COMFORTABLE && twice < FEW_SECOND_SCANS {
            self.runway_share = (1.5 * self.runway_share).min(LONGEST_RUNWAY);
        }
        // A program that is building its data says nothing about what it will do with it.
        if !self.growing {
            let extra = (in_faults + cost) / self.pause(0).max(f64::MIN_POSITIVE) - 1.0;
            self.extra = self.extra.midpoint(extra.max(USUAL_EXTRA));
        }
    }

    fn learn_from_minor(&mut self, outcome: &Outcome, room: usize, in_faults: f64) {
        self.since_full.minors += 1;
        self.since_full.allocated += outcome.allocated;
        // Beside the program it has fewer markers, and rounds to make.
        self.minor_pause = match outcome.was_concurrent {
            true => outcome.duration.as_secs_f64() / 2.0,
            false => outcome.cost.as_secs_f64(),
        };
        // Without them each byte costs its share of a full collection. With them it costs its share
        // of a minor one, and still that of a full one if it survives.
        let (allocated, room) = (outcome.allocated.max(1) as f64, room.max(1));
        let full = (self.scan * self.work() as f64 / room as f64).max(f64::MIN_POSITIVE);
        let minor = (outcome.cost.as_secs_f64() + in_faults) / allocated;
        let survival = outcome.marked_bytes as f64 / allocated;
        let (mut share, nursery) = (minor / full + survival, self.nursery.min(room));
        if share > COMFORTABLE {
            self.nursery = if share > BREAK_EVEN { room } else { 2 * nursery };
        } else if share < COMFORTABLE / 4.0 {
            self.nursery = nursery - nursery / 8;
        }
        // The same old pages are mostly written again and again, so a larger nursery may well cost
        // no more. Only the largest one can fail for that.
        if nursery < room / 2 {
            share = survival + (share - survival) * nursery as f64 / room as f64;
        }
        // No single collection ends them, and a failed trial isn't repeated soon.
        self.minor_share = self.minor_share.max(COMFORTABLE).midpoint(share.min(1.5 * BREAK_EVEN));
        if self.minor_share >= BREAK_EVEN {
            self.minor_share = 2.0 * BREAK_EVEN;
        }
        self.nursery = self.nursery.max(SMALLEST_NURSERY);
    }
}
