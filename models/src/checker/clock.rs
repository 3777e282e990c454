//! This clock stands in for `std::time`.
//!
//! Time stands still, and no wait times out, unless a model calls [`time_out_next_waits`]. So a lost
//! wake-up is a deadlock even where the library would recover from it by a timeout. Each thread has
//! a clock of its own, because the library never compares the times of two threads.

use super::execution::Execution;

pub use std::time::Duration;

/// A wait that times out takes this long, which is past each of the library's deadlines.
const TIMED_OUT_WAIT: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Instant(Duration);

impl Instant {
    pub fn now() -> Self {
        Self(Execution::current().current_thread().clock.get())
    }

    pub fn elapsed(self) -> Duration {
        Self::now().0 - self.0
    }

    pub fn checked_duration_since(self, earlier: Self) -> Option<Duration> {
        self.0.checked_sub(earlier.0)
    }

    pub fn saturating_duration_since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl std::ops::Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration)
    }
}

/// Has the calling thread's next `count` timed waits time out, and no later one.
pub fn time_out_next_waits(count: u32) {
    Execution::current().current_thread().timeouts.set(count);
}

/// Returns whether the calling thread's timed wait is to time out, and if so lets the time pass.
pub(super) fn times_out() -> bool {
    let thread = Execution::current().current_thread();
    let Some(left) = thread.timeouts.get().checked_sub(1) else { return false };
    thread.timeouts.set(left);
    thread.clock.set(thread.clock.get() + TIMED_OUT_WAIT);
    true
}
