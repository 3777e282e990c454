//! A clock that is cheap enough to read while allocating, and right to a few milliseconds.

use std::num::NonZero;
use std::time::Duration;

/// Milliseconds since some moment in the past.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Coarse(NonZero<u64>);

impl Coarse {
    #[inline]
    fn now() -> Self {
        let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: the call only fills the structure.
        unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_COARSE, &mut time) };
        let millis = time.tv_sec as u64 * 1000 + time.tv_nsec as u64 / 1_000_000;
        Self(NonZero::<u64>::MIN.saturating_add(millis))
    }

    pub fn after(wait: Duration) -> Self {
        Self(Self::now().0.saturating_add(wait.as_millis() as u64))
    }

    #[inline]
    pub fn has_come(self) -> bool {
        self <= Self::now()
    }
}
