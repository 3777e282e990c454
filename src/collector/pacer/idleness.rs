//! Collecting by the clock, for a program that allocates too little to get its memory back otherwise.
//!
//! There is no timer. The clock is read when a thread comes for memory, and the longer it has
//! stayed away, the more work it does.

use std::time::{Duration, Instant};

/// A timed collection comes no sooner than this after a full one.
const PATIENCE: Duration = Duration::from_secs(4);
/// Timed collections take at most about one part in so many of the program's time.
const COST_SHARE: u32 = 50;
/// A program is slow if it has used less than this share of its room in a window of time.
const SLOW_ROOM_SHARE: usize = 16;
const WINDOW: Duration = Duration::from_secs(2);
/// A thread that has stayed away for this long works for a share of that time, up to a limit.
pub const ABSENCE: Duration = Duration::from_millis(40);
const IDLE_BUDGET_SHARE: u32 = 8;
const LARGEST_IDLE_BUDGET: Duration = Duration::from_millis(20);

pub struct Idleness {
    last_visit: Instant,
    last_full: Instant,
    /// What that collection took, and whether the clock had asked for it.
    cost: Duration,
    was_timed: bool,
    /// When the window began, and all bytes allocated by then.
    window: (Instant, usize),
    slow: bool,
}

impl Idleness {
    pub fn new(now: Instant) -> Self {
        let (cost, window) = (Duration::ZERO, (now, 0));
        Self { last_visit: now, last_full: now, cost, was_timed: false, window, slow: false }
    }

    /// A thread has come for memory. Returns for how long it may work without having earned it.
    pub fn visit(&mut self, now: Instant, allocated: usize, room: usize) -> Duration {
        let (began, before) = self.window;
        if now - began >= WINDOW {
            let in_window =
                allocated.saturating_sub(before) as f64 / (now - began).div_duration_f64(WINDOW);
            (self.slow, self.window) =
                (in_window < (room / SLOW_ROOM_SHARE) as f64, (now, allocated));
        }
        let absence = now - std::mem::replace(&mut self.last_visit, now);
        if self.slow && absence >= ABSENCE {
            (absence / IDLE_BUDGET_SHARE).min(LARGEST_IDLE_BUDGET)
        } else {
            Duration::ZERO
        }
    }

    pub fn is_due(&self) -> bool {
        // The first one after a busy time is the likeliest to find something.
        let share = if self.slow && !self.was_timed { 0 } else { COST_SHARE };
        self.last_visit.saturating_duration_since(self.last_full) >= PATIENCE.max(self.cost * share)
    }

    pub fn count_full_collection(&mut self, now: Instant, cost: Duration, was_timed: bool) {
        (self.last_full, self.cost, self.was_timed) = (now, cost, was_timed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second at which a collection is due, after one that took a second.
    fn due_after(bytes_per_second: usize, was_timed: bool) -> Option<u64> {
        let start = Instant::now();
        let mut idleness = Idleness::new(start);
        idleness.count_full_collection(start, Duration::from_secs(1), was_timed);
        (1..200).find(|&second| {
            idleness.visit(
                start + Duration::from_secs(second),
                second as usize * bytes_per_second,
                1 << 30,
            );
            idleness.is_due()
        })
    }

    #[test]
    fn only_the_first_collection_of_a_slow_time_ignores_its_cost() {
        assert_eq!(due_after(1 << 10, false), Some(4));
        assert_eq!(due_after(1 << 10, true), Some(50));
        assert_eq!(due_after(1 << 28, false), Some(50));
    }
}
