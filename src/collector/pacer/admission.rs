//! Whether a copy of the process may be made, and whether it may stay.
//!
//! At worst the program writes to every page while the copy lives, and so needs its memory twice.
//! Others may count on the same free memory, so both processes keep looking at it, and the copy goes
//! when too little is left.

use super::FallbackReason;
use crate::options::Mode;
use crate::os::limits::{self, Limits};
use crate::os::{ForkHazard, MIB, ProcessCheck};
use std::time::{Duration, Instant};

/// Beyond the worst case, this much memory and this share of the process's must be free. That covers
/// the copy's own tables, and what others can take before the copy gets a turn to notice.
const LEAST_MARGIN: usize = 32 * MIB;
const MARGIN_SHARE: usize = 3;
/// The buffers that the program shares with the copy take less than this share of its memory.
const BUFFER_SHARE: usize = 8;
/// A copy that is made without that margin goes once this share of the free memory is left.
const LAST_SHARE: usize = 8;
/// Free memory is taken to go no faster than this many bytes a second.
const FASTEST_USE: f64 = 4e9;
/// Free memory is looked at no more often than this while a copy lives.
const SHORTEST_WAIT: Duration = Duration::from_millis(1);
/// Limits can change, so free memory is looked at this often however much there is.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// For how long this much free memory is sure to last.
pub fn time_to_use(bytes: usize) -> Duration {
    Duration::from_secs_f64(bytes as f64 / FASTEST_USE).min(LONGEST_WAIT)
}

/// Asks in two steps, since only the second needs a pause. Under `fork_marking=on`, both say yes.
#[derive(Default)]
pub struct Admission {
    process: ProcessCheck,
}

/// The free memory that a copy has to leave to others.
#[derive(Clone, Copy)]
pub struct Reserve {
    bytes: usize,
    next_look: Instant,
}

impl Admission {
    /// Decides whether the system has room for a copy now.
    pub fn ask_system(limits: &Limits, mode: Mode) -> Result<Reserve, FallbackReason> {
        let (free, own) = (limits.memory().free, limits::private_memory());
        if mode != Mode::On {
            ForkHazard::check_system(limits).map_err(FallbackReason::Hazard)?;
            let own = own.ok_or(FallbackReason::Hazard(ForkHazard::Unknown))?;
            let buffers_fit = limits::free_address_space() >= LEAST_MARGIN + own / BUFFER_SHARE;
            if !has_room(free, own) || !buffers_fit {
                return Err(FallbackReason::NoHeadroom);
            }
        }
        let bytes = reserve_for(free, own.unwrap_or(0));
        Ok(Reserve { bytes, next_look: Instant::now() + time_to_use(free - bytes) })
    }

    /// Decides whether the process can be copied as it is now. `stopped` counts the program's threads
    /// that a pause stops, and the caller.
    pub fn ask_process(&mut self, mode: Mode, stopped: usize) -> Result<(), FallbackReason> {
        if mode == Mode::On {
            Ok(())
        } else {
            self.process.run(stopped).map_err(FallbackReason::Hazard)
        }
    }
}

fn has_room(free: usize, own: usize) -> bool {
    free >= own + own / MARGIN_SHARE + LEAST_MARGIN
}

/// Half of what the worst case would leave. So a copy never goes for what it causes by itself.
fn reserve_for(free: usize, own: usize) -> usize {
    (free.saturating_sub(own) / 2).max(free / LAST_SHARE)
}

impl Reserve {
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
    fn an_admitted_copy_stays_even_if_every_page_is_written() {
        for own in [MIB, 100 * MIB, 100_000 * MIB] {
            let free = (own..).step_by(MIB).find(|&free| has_room(free, own)).unwrap();
            let reserve = reserve_for(free, own);
            assert!(reserve >= LEAST_MARGIN / 2 && reserve < free - own);
        }
    }

    #[test]
    fn a_copy_without_room_still_goes_before_the_memory_does() {
        assert_eq!(reserve_for(80 * MIB, 500 * MIB), 10 * MIB);
    }
}
