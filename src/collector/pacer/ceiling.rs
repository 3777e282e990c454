//! How large the system lets the heap be, given what else uses memory.

use super::reserve::time_to_use;
use crate::os::limits::{self, Limits};
use crate::os::{Coarse, Headroom, MIB};
use std::time::Duration;

/// The system's limits are looked up once this much is live.
const LIMITS_MATTER_FROM: usize = 2 * MIB;
/// A look reads a dozen files, so looks are at least this far apart.
const SHORTEST_WAIT: Duration = Duration::from_millis(10);
/// Where memory can be swapped out, the ceiling exceeds the live size by at least this share of it.
/// Collecting all the time would be slower than swapping.
const SWAPPING_SHARE: usize = 4;

/// Looks at the system's free memory from time to time: the more often, the less there is.
#[derive(Default)]
pub struct CeilingWatch {
    next_look: Option<Coarse>,
}

impl CeilingWatch {
    #[inline]
    pub fn is_due(&self, live: usize) -> bool {
        live >= LIMITS_MATTER_FROM && self.next_look.is_none_or(Coarse::has_come)
    }

    /// Returns the ceiling for the heap and its tables, which take `held` bytes now.
    pub fn look(&mut self, limits: &Limits, held: usize, live: usize) -> Option<usize> {
        let headroom = limits.memory();
        self.next_look = Some(Coarse::after(time_to_use(headroom.free / 2).max(SHORTEST_WAIT)));
        // Some of what the heap holds may be untouched, or swapped out.
        let resident = limits::private_memory().map_or(held, |private| private.min(held));
        Some(ceiling(headroom, resident, live)).filter(|&bytes| bytes != usize::MAX)
    }
}

fn ceiling(headroom: Headroom, resident: usize, live: usize) -> usize {
    let in_memory = resident.saturating_add(headroom.free);
    let with_swap = resident.max(live).saturating_add(headroom.free).saturating_add(headroom.swap);
    let workable = if headroom.swap > 0 { with_swap.min(live + live / SWAPPING_SHARE) } else { 0 };
    in_memory.max(workable).min(headroom.limit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_heap_may_have_what_it_holds_and_what_is_free() {
        assert_eq!(
            ceiling(Headroom { limit: 512, free: 60, swap: 0, is_certain: true }, 250, 200),
            310
        );
        assert_eq!(
            ceiling(Headroom { limit: 512, free: 500, swap: 0, is_certain: true }, 250, 200),
            512
        );
    }

    #[test]
    fn a_heap_that_has_to_swap_keeps_some_room() {
        let full = |swap| Headroom { free: 0, swap, ..Headroom::UNLIMITED };
        assert_eq!([0, 40, 9000].map(|swap| ceiling(full(swap), 300, 400)), [300, 440, 500]);
    }
}
