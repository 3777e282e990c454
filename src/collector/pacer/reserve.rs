//! The free memory that a copy of the process has to leave to others.
//!
//! Others may count on the same free memory as the copy does. So both processes keep looking at it,
//! and the copy goes when too little is left.

use crate::os::limits::Limits;
use std::time::{Duration, Instant};

/// A copy that was made without room for the worst case goes once this share of the free memory is
/// left. The share is small, because the program has asked for that copy.
const LAST_SHARE: usize = 8;
/// Free memory is taken to go no faster than this many bytes a second. That is a few times what one
/// thread can take through page faults.
const FASTEST_USE: f64 = 4e9;
/// A look takes about a tenth of this time, so looks come no more often.
const SHORTEST_WAIT: Duration = Duration::from_millis(1);
/// Limits can change, so free memory is looked at this often however much there is.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// For how long this much free memory can be expected to last.
pub fn time_to_use(bytes: usize) -> Duration {
    Duration::from_secs_f64(bytes as f64 / FASTEST_USE).min(LONGEST_WAIT)
}

#[derive(Clone, Copy)]
pub struct Reserve {
    bytes: usize,
    next_look: Instant,
}

impl Reserve {
    /// The reserve for a copy of a process with `own` bytes. It is half of what would be left if every
    /// page were copied, so a copy that has room never goes for what it causes by itself.
    pub fn new(free: usize, own: usize) -> Self {
        let bytes = (free.saturating_sub(own) / 2).max(free / LAST_SHARE);
        Self { bytes, next_look: Instant::now() + time_to_use(free - bytes) }
    }

    /// Whether the copy has to go. The call is cheap until enough time has passed for that.
    pub fn is_breached(&mut self, limits: &Limits) -> bool {
        if Instant::now() < self.next_look {
            return false;
        }
        let Some(spare) = limits.memory().free.checked_sub(self.bytes) else { return true };
        self.next_look = Instant::now() + time_to_use(spare).max(SHORTEST_WAIT);
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_with_room_stays_even_if_every_page_is_written() {
        assert_eq!(Reserve::new(300, 100).bytes, 100);
    }

    #[test]
    fn a_copy_without_room_still_goes_before_the_memory_does() {
        assert_eq!(Reserve::new(80, 500).bytes, 10);
    }
}
