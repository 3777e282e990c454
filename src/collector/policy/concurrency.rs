//! Whether full collections should mark while the program runs.
//!
//! That is for pauses that would be long. It is given up where it slows the program down by much,
//! as it does one that rewrites its whole heap all the time.

use super::Outcome;
use super::suspension::Suspension;
use crate::os::MIB;
use std::time::{Duration, Instant};

/// A stop-the-world pause up to this long is as good as a concurrent collection's longest step.
const SHORT_PAUSE: Duration = Duration::from_millis(4);
/// Below this many scanned live bytes, a long pause is the machine's doing, not the heap's.
const WORTHWHILE_FROM: usize = 4 * MIB;
/// Short pauses may cost this share of the program's run time.
const TOLERATED_SLOWDOWN: f64 = 0.25;

#[derive(Default)]
pub struct Concurrency {
    /// What a stop-the-world collection takes for each scanned byte, in seconds.
    stopped_cost: f64,
    last_full: Option<Instant>,
    suspension: Suspension,
}

impl Concurrency {
    /// Looks ahead to a heap that may have doubled by the time of the collection.
    pub fn pays(&self, scanned_live: usize) -> bool {
        let long = self.stopped_cost * (2 * scanned_live) as f64 > SHORT_PAUSE.as_secs_f64();
        scanned_live >= WORTHWHILE_FROM && long && self.suspension.is_over()
    }

    pub fn learn(&mut self, outcome: &Outcome, cost: Duration) {
        let scanned = (outcome.live.bytes.saturating_sub(outcome.live.atomic_bytes)
            + outcome.root_bytes)
            .max(1) as f64;
        let period = self.last_full.replace(outcome.now).map(|last| outcome.now - last);
        self.suspension.count_full_collection();
        if !outcome.was_concurrent {
            self.stopped_cost = cost.as_secs_f64() / scanned;
        } else if let Some(period) = period {
            let extra = cost.as_secs_f64() - self.stopped_cost * scanned;
            if extra > TOLERATED_SLOWDOWN * period.as_secs_f64() {
                self.suspension.impose();
            } else {
                self.suspension.relent();
            }
        }
    }
}
