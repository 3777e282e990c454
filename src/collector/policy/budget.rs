//! How far the heap may grow before the next full collection.

use super::{Cause, Outcome};
use crate::heap::Tally;
use crate::options::Options;
use crate::os::{MIB, limits};

/// However little is live, this much is allocated between collections, by each thread up to a few.
/// Less wouldn't repay the fixed cost of a pause.
const LEAST_BUDGET: usize = MIB;
const MOST_BUDGETED_THREADS: usize = 8;
/// By default the heap grows by this percentage of the bytes that a collection scans.
const SCANNED_GROWTH: usize = 80;
/// Atomic bytes cost next to nothing to mark, so they earn less room.
const ATOMIC_GROWTH: usize = 25;
/// A small heap grows by its scanned size twice more, up to this much. That is little memory, and
/// saves much time.
const SMALL_HEAP_BONUS: usize = 4 * MIB;
/// The system's memory limits are looked up once the heap is this large.
const LIMITS_MATTER_FROM: usize = 2 * MIB;
/// At most this share of the live size is taken for floating garbage, which earns no room.
const MOST_FLOATING_SHARE: usize = 6;
/// When the live size falls, the memory is there already and might as well be used. So the limit
/// keeps this percentage of the one before, up to this multiple of what it would be otherwise.
const KEPT_PERCENT: usize = 95;
const MOST_KEPT: usize = 2;

#[derive(Default)]
pub struct Budget {
    /// As of the last full collection.
    pub live: Tally,
    /// A guess at how much of that died while a concurrent collection ran.
    floating_bytes: usize,
    /// The part that was kept only for finalizers. It earns no room either.
    doomed_bytes: usize,
    root_bytes: usize,
    threads: usize,
    /// Outer `None`: not looked up yet.
    system_limit: Option<Option<usize>>,
    /// The limits that the last two full collections set, the latest first.
    recent_limits: [usize; 2],
    kept_limit: usize,
    /// The last full collection found the live size up by most of the room that it had.
    pub growing: bool,
}

impl Budget {
    pub fn scanned_bytes(&self) -> usize {
        self.live.bytes.saturating_sub(self.live.atomic_bytes + self.doomed_bytes)
    }

    /// What the next full collection can be expected to scan.
    pub fn next_scanned_bytes(&self) -> usize {
        self.scanned_bytes() / 100 * (100 + if self.growing { SCANNED_GROWTH } else { 0 })
    }

    pub fn learn(&mut self, options: &Options, outcome: &Outcome) {
        let gain = outcome.live.bytes.saturating_sub(self.live.bytes - self.floating_bytes);
        self.growing = gain > self.growth(options) / 2;
        let floating = if self.growing { 0 } else { gain.min(outcome.allocated_meanwhile / 2) };
        self.floating_bytes = floating.min(outcome.live.bytes / MOST_FLOATING_SHARE);
        (self.live, self.root_bytes, self.threads) =
            (outcome.live, outcome.root_bytes, outcome.threads);
        self.doomed_bytes = outcome.doomed_bytes;
        if outcome.plan.cause == Cause::Time {
            self.recent_limits = [0; 2];
        }
        if self.live.bytes >= LIMITS_MATTER_FROM {
            self.system_limit.get_or_insert_with(limits::memory);
        }
        self.kept_limit = self.recent_limits[0] / 100 * KEPT_PERCENT;
        self.recent_limits = [self.limit(options), self.recent_limits[0]];
    }

    fn growth(&self, options: &Options) -> usize {
        let least = LEAST_BUDGET * self.threads.clamp(1, MOST_BUDGETED_THREADS);
        let scanned = self.scanned_bytes() + self.root_bytes;
        let lasting = self.live.bytes.saturating_sub(self.doomed_bytes);
        match options.growth {
            Some(percent) => least.max(lasting.saturating_mul(percent) / 100),
            None => {
                let atomic = self.live.atomic_bytes.min(lasting);
                let earned = (scanned * SCANNED_GROWTH + atomic * ATOMIC_GROWTH) / 100
                    + (2 * scanned).min(SMALL_HEAP_BONUS);
                (earned.max(least) * options.generosity / 100).max(least / 2)
            }
        }
    }

    /// The live and young bytes at which a full collection should be over. It exceeds the live
    /// bytes.
    pub fn limit(&self, options: &Options) -> usize {
        let live = self.live.bytes;
        let growth = self.growth(options);
        let growth = growth.saturating_sub(2 * self.floating_bytes).max(growth / 2);
        let wanted = live.saturating_add(growth);
        let kept =
            if options.growth.is_none() { self.kept_limit.min(MOST_KEPT * wanted) } else { 0 };
        let wanted = wanted.max(kept).max(options.min_heap);
        let ceilings = options.max_heap.into_iter().chain(self.system_limit.flatten());
        let Some(ceiling) = ceilings.min() else { return wanted };
        // Beyond three quarters, each collection comes halfway to the ceiling. A system's limit may
        // be overrun, and then collecting ever more often wouldn't help.
        let step = (ceiling.saturating_sub(live) / 2).max(ceiling / 64).max(1);
        wanted.min((ceiling / 4 * 3).max(live + step))
    }

    /// The young bytes that an embedder's `min_heap` leaves room for.
    pub fn least_heap(&self, options: &Options) -> usize {
        options.min_heap.saturating_sub(self.live.bytes)
    }

    /// Memory is returned only when two full collections in a row had no use for it, and then with
    /// a margin, because touching it again is dear.
    pub fn resident_target(&self) -> usize {
        let limit = self.recent_limits[0].max(self.recent_limits[1]);
        limit.saturating_add(limit / 2).saturating_add(2 * MIB)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_live(bytes: usize) -> Budget {
        Budget { live: Tally { objects: 1, bytes, atomic_bytes: 0 }, ..Budget::default() }
    }

    #[test]
    fn growth_of_a_hundred_percent_lets_the_heap_double() {
        let options = Options { growth: Some(100), ..Options::DEFAULT };
        assert_eq!(with_live(50 * MIB).limit(&options), 100 * MIB);
    }

    #[test]
    fn collections_come_sooner_near_the_ceiling() {
        let options = Options { growth: Some(100), max_heap: Some(100 * MIB), ..Options::DEFAULT };
        assert_eq!(with_live(30 * MIB).limit(&options), 60 * MIB);
        assert_eq!(with_live(45 * MIB).limit(&options), 75 * MIB);
        assert_eq!(with_live(80 * MIB).limit(&options), 90 * MIB);
    }

    #[test]
    fn a_system_limit_paces_but_never_stops_growth() {
        let budget = Budget { system_limit: Some(Some(64 * MIB)), ..with_live(100 * MIB) };
        assert_eq!(budget.limit(&Options::DEFAULT), 101 * MIB);
    }
}
