//! Whether full collections should mark while the program runs, and how early they should start.
//!
//! Concurrent marking costs write faults and second scans, which a spare processor may or may not
//! make up for. The longer the pause that it saves, the more of a slowdown is accepted.

use super::Outcome;
use super::suspension::Suspension;
use crate::os::MIB;
use std::time::{Duration, Instant};

/// Below this many scanned live bytes, a long pause is the machine's doing, not the heap's.
const WORTHWHILE_FROM: usize = 4 * MIB;
/// A stop-the-world pause up to this long, in seconds, isn't worth any slowdown.
const SHORT_PAUSE: f64 = 0.1;
/// Where full collections are rare there is next to no slowdown, and only this counts as short.
const SHORT_RARE_PAUSE: f64 = 0.012;
/// From this many scanned bytes on, a pause is long on any machine.
const LARGE_HEAP: usize = 96 * MIB;
/// The accepted slowdown grows with the square of the scanned size. From this size on, the program
/// may take twice as long.
const HUGE_HEAP: usize = 256 * MIB;
/// Less than this would be lost in the noise.
const LEAST_SLOWDOWN: f64 = 0.05;

/// The runway's share of the room between full collections. A long one lets helpers do the marking.
/// A short one keeps fewer dead objects and leaves more room for minor collections.
const SHORTEST_RUNWAY: f64 = 0.25;
const LONGEST_RUNWAY: f64 = 0.8;
/// The runway grows while the program spends more than this share of a collection's time on it, and
/// shrinks while it spends less than a quarter of that.
const COMFORTABLE_HELP: f64 = 0.2;
/// Second scans grow with the runway. Beyond this share of the heap, they add more work than
/// helpers take over.
const FEW_SECOND_SCANS: f64 = 0.15;

pub struct Concurrency {
    /// What a stop-the-world collection takes for each scanned byte, in seconds.
    stopped_cost: f64,
    runway_share: f64,
    last_full: Option<Instant>,
    suspension: Suspension,
}

impl Default for Concurrency {
    fn default() -> Self {
        let suspension = Suspension::default();
        Self { stopped_cost: 0.0, runway_share: SHORTEST_RUNWAY, last_full: None, suspension }
    }
}

impl Concurrency {
    /// `scanned` is what the last full collection scanned, and `next` what the next one may.
    pub fn pays(&self, scanned: usize, next: usize, fulls_are_rare: bool) -> bool {
        let short = if fulls_are_rare { SHORT_RARE_PAUSE } else { SHORT_PAUSE };
        let long = self.stopped_cost * scanned as f64 > short || next >= LARGE_HEAP;
        scanned >= WORTHWHILE_FROM && long && self.suspension.is_over()
    }

    /// How much of `room` may be allocated while a concurrent collection runs.
    pub fn runway(&self, room: usize, minors: bool) -> usize {
        (room as f64 * if minors { SHORTEST_RUNWAY } else { self.runway_share }) as usize
    }

    pub fn learn(&mut self, outcome: &Outcome, in_faults: Duration, growing: bool) {
        let scanned = outcome.live.bytes.saturating_sub(outcome.live.atomic_bytes);
        let scanned = (scanned + outcome.root_bytes).max(1) as f64;
        let period = self.last_full.replace(outcome.now).map(|last| outcome.now - last);
        self.suspension.count_full_collection();
        if !outcome.was_concurrent {
            self.stopped_cost = outcome.cost.as_secs_f64() / scanned;
            return;
        }
        let help = outcome.cost.div_duration_f64(outcome.now - outcome.started);
        let help = if outcome.markers > 1 { help } else { COMFORTABLE_HELP };
        self.adjust_runway(help, outcome.rescanned as f64 / scanned);
        // Second scans cost the program only as far as helpers don't take them off it.
        let rescans = self.stopped_cost * outcome.rescanned as f64;
        let beyond_a_pause = outcome.cost.as_secs_f64() - self.stopped_cost * scanned;
        let extra = in_faults.as_secs_f64() + rescans.min(beyond_a_pause);
        // A program that is building its data says nothing about what it will do with it.
        if !growing
            && period.is_some_and(|period| is_too_slow(scanned, extra / period.as_secs_f64()))
        {
            self.suspension.impose();
        } else {
            self.suspension.relent();
        }
    }

    /// `help` is the program's share of a collection's time, and `twice` the share of the heap that
    /// was scanned a second time.
    fn adjust_runway(&mut self, help: f64, twice: f64) {
        if help < COMFORTABLE_HELP / 4.0 || twice > 2.0 * FEW_SECOND_SCANS {
            self.runway_share = (0.8 * self.runway_share).max(SHORTEST_RUNWAY);
        } else if help > COMFORTABLE_HELP && twice < FEW_SECOND_SCANS {
            self.runway_share = (1.5 * self.runway_share).min(LONGEST_RUNWAY);
        }
    }
}

/// `share` is the part of the program's time that went on write faults and second scans.
fn is_too_slow(scanned: f64, share: f64) -> bool {
    let accepted = (scanned / HUGE_HEAP as f64).powi(2).clamp(LEAST_SLOWDOWN, 1.0);
    share > accepted / (1.0 + accepted)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_larger_heap_is_worth_more_of_a_slowdown() {
        assert!(is_too_slow((64 * MIB) as f64, 0.1));
        assert!(!is_too_slow((256 * MIB) as f64, 0.4));
        assert!(is_too_slow((2560 * MIB) as f64, 0.6));
    }

    #[test]
    fn the_runway_grows_only_while_little_is_scanned_twice() {
        let mut concurrency = Concurrency::default();
        (0..9).for_each(|_| concurrency.adjust_runway(0.6, 0.05));
        assert_eq!(concurrency.runway_share, LONGEST_RUNWAY);
        (0..9).for_each(|_| concurrency.adjust_runway(0.6, 0.5));
        assert_eq!(concurrency.runway_share, SHORTEST_RUNWAY);
    }

    #[test]
    fn a_modest_pause_is_avoided_only_where_full_collections_are_rare() {
        let concurrency = Concurrency { stopped_cost: 1e-9, ..Concurrency::default() };
        assert!(concurrency.pays(20 * MIB, 20 * MIB, true));
        assert!(!concurrency.pays(20 * MIB, 20 * MIB, false));
        assert!(concurrency.pays(60 * MIB, 100 * MIB, false));
    }
}
