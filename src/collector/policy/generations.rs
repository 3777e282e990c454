//! Whether minor collections pay, and how large the nursery should be.
//!
//! Without them, each allocated byte costs its share of a full collection. With them, it costs its
//! share of a minor one, write faults included, and still that of a full one if it survives.

use super::Outcome;
use super::suspension::Suspension;
use crate::os::MIB;
use std::time::Duration;

/// Below this many scanned live bytes, a full collection is over in about a millisecond.
const WORTHWHILE_FROM: usize = MIB;
/// A small nursery stays in the processor's cache and keeps the heap small.
const SMALLEST_NURSERY: usize = 4 * MIB;
/// The nursery doubles while minor collections cost more than this share of what full ones would,
/// and shrinks while they cost less than a quarter of that.
const COMFORTABLE_COST: f64 = 0.2;
/// They pay only below this share, since split huge pages have a cost that isn't measured.
const BREAK_EVEN: f64 = 0.8;
/// They are tried only if the last full collection found less than this share of its work in young
/// entries. A trial isn't free: it splits huge pages.
const PROMISING_SHARE: f64 = 0.25;
/// Old garbage waits at most until this many times the live size has been allocated.
const FULL_AFTER_ALLOCATING: usize = 16;

pub struct Generations {
    nursery: usize,
    /// What full collections cost for each allocated byte, in seconds.
    full_cost: f64,
    allocated_since_full: usize,
    promising: bool,
    /// The last minor collection didn't pay.
    warned: bool,
    suspension: Suspension,
}

impl Default for Generations {
    fn default() -> Self {
        Self {
            nursery: SMALLEST_NURSERY,
            full_cost: 0.0,
            allocated_since_full: 0,
            promising: false,
            warned: false,
            suspension: Suspension::default(),
        }
    }
}

impl Generations {
    pub fn is_worthwhile(scanned_live: usize) -> bool {
        scanned_live >= WORTHWHILE_FROM
    }

    pub fn note_young_share(&mut self, share: f64) {
        self.promising = share < PROMISING_SHARE;
    }

    pub fn pays(&self, scanned_live: usize) -> bool {
        Self::is_worthwhile(scanned_live) && self.promising && self.suspension.is_over()
    }

    /// `room` is what may be allocated until a full collection is due.
    pub fn nursery(&self, room: usize) -> usize {
        self.nursery.min(room).max(1)
    }

    pub fn full_is_overdue(&self, live: usize) -> bool {
        self.allocated_since_full / FULL_AFTER_ALLOCATING > live.max(SMALLEST_NURSERY)
    }

    pub fn learn_from_full(&mut self, cost: Duration, room: usize) {
        self.full_cost = cost.as_secs_f64() / room as f64;
        self.allocated_since_full = 0;
        self.suspension.count_full_collection();
    }

    pub fn learn_from_minor(&mut self, outcome: &Outcome, cost: Duration, room: usize) {
        self.allocated_since_full += outcome.allocated;
        let allocated = outcome.allocated.max(1) as f64;
        let survival = outcome.marked.bytes as f64 / allocated;
        self.weigh(cost.as_secs_f64() / allocated / self.full_cost + survival, room);
    }

    /// `share` is the cost with minor collections over the cost without.
    fn weigh(&mut self, share: f64, room: usize) {
        let (nursery, pays) = (self.nursery(room), share < BREAK_EVEN);
        if share > COMFORTABLE_COST {
            self.nursery = 2 * nursery;
        } else if share < COMFORTABLE_COST / 4.0 {
            self.nursery = nursery - nursery / 8;
        }
        self.nursery = self.nursery.max(SMALLEST_NURSERY);
        let warned = std::mem::replace(&mut self.warned, !pays);
        if pays {
            self.suspension.relent();
        } else if warned {
            self.suspension.impose();
            // A small nursery keeps the next trial cheap.
            self.nursery = SMALLEST_NURSERY;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROOM: usize = 256 * MIB;

    #[test]
    fn two_losses_in_a_row_suspend_minor_collections() {
        let mut generations = Generations::default();
        assert!(!generations.pays(ROOM));
        generations.note_young_share(0.1);
        [1.5, 0.1, 1.5].into_iter().for_each(|share| generations.weigh(share, ROOM));
        assert!(generations.pays(ROOM));
        generations.weigh(1.5, ROOM);
        assert!(!generations.pays(ROOM));
        (0..2).for_each(|_| generations.learn_from_full(Duration::from_millis(1), ROOM));
        assert!(generations.pays(ROOM));
    }

    #[test]
    fn the_nursery_grows_while_it_is_dear_and_shrinks_while_it_is_cheap() {
        let mut generations = Generations::default();
        (0..20).for_each(|_| generations.weigh(0.5, ROOM));
        assert_eq!(generations.nursery(ROOM), ROOM);
        (0..99).for_each(|_| generations.weigh(0.01, ROOM));
        assert_eq!(generations.nursery(ROOM), SMALLEST_NURSERY);
    }
}
