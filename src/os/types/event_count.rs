//! An event count lets a thread wait for a condition that other threads bring about.
//!
//! A wait spins briefly and then sleeps. It never relies on `sched_yield`, which gives no turn to a
//! thread of lower real-time priority.

use crate::os::{futex, keeping_errno};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

/// This many spins take some tens of microseconds, which is about what a sleep and a wake-up cost.
const SPINS: u32 = 1000;
/// A wait for fairness lasts long enough for every runnable thread of a busy machine to get a turn.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Default)]
pub struct EventCount {
    count: AtomicU32,
    sleepers: AtomicU32,
}

impl EventCount {
    pub const fn new() -> Self {
        Self { count: AtomicU32::new(0), sleepers: AtomicU32::new(0) }
    }

    /// Wakes the waiting threads. A call must follow every change that may end a wait. It is safe in
    /// a signal handler, but may change `errno`.
    #[inline]
    pub fn notify(&self) {
        self.count.fetch_add(1, SeqCst);
        if self.sleepers.load(SeqCst) > 0 {
            futex::wake_all(&self.count);
        }
    }

    /// Returns the number of notifications so far, so two calls show whether one came in between.
    pub fn count(&self) -> u32 {
        self.count.load(SeqCst)
    }

    /// Waits until the condition holds. Returns false if the deadline came first.
    pub fn wait_until(&self, deadline: Option<Instant>, mut holds: impl FnMut() -> bool) -> bool {
        for _ in 0..SPINS {
            if holds() {
                return true;
            }
            std::hint::spin_loop();
        }
        loop {
            let count = self.count();
            if holds() {
                return true;
            }
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if left.is_some_and(|left| left.is_zero()) {
                return false;
            }
            self.sleepers.fetch_add(1, SeqCst);
            keeping_errno(|| futex::wait(&self.count, count, left));
            self.sleepers.fetch_sub(1, SeqCst);
        }
    }

    /// Waits only to be fair to other threads, and so not for long: they may be kept off their
    /// processors for good.
    pub fn wait_for_fairness(&self, mut holds: impl FnMut() -> bool) {
        if !holds() {
            self.wait_until(Some(Instant::now() + PATIENCE), holds);
        }
    }
}
