//! The unit of work that is spread over allocations, and deadlines.

use crate::os::futex;
use std::sync::atomic::AtomicU32;
use std::time::{Duration, Instant};

/// About the longest that one piece of work takes, if it can't stop in the middle.
pub const STEP: Duration = Duration::from_micros(200);

/// Whether work has to stop. Without a deadline it never has to.
#[inline]
pub fn is_past(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}

/// Sleeps for at most this long. Unlike libc's functions, it is no cancellation point.
pub fn sleep(time: Duration) {
    futex::wait(&AtomicU32::new(0), 0, Some(time));
}
