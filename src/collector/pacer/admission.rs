//! Whether a copy of the process may be made.
//!
//! At worst the program writes to every page while the copy lives, and so needs its memory twice.
//! There are two questions, since only the second needs a pause. Under `fork_marking=on` the answer to
//! both is yes.

use super::FallbackReason;
use super::reserve::Reserve;
use crate::heap::Heap;
use crate::options::Mode;
use crate::os::limits::{self, Limits};
use crate::os::{Address, ForkHazard, MIB};

/// Beyond the worst case, this much memory and this share of the process's must be free. That covers
/// the copy's own tables, and what others can take before the copy gets a turn to notice.
const LEAST_MARGIN: usize = 32 * MIB;
const MARGIN_SHARE: usize = 3;
/// The buffers that the program shares with the copy hold the heap's marks and a word for each weak
/// reference. They take less than this share of its memory.
const BUFFER_SHARE: usize = 8;

/// Decides whether the system has room for a copy now.
pub fn ask_system(limits: &Limits, mode: Mode) -> Result<Reserve, FallbackReason> {
    // Marking brings back what is swapped out.
    let own = limits::private_memory().map(|resident| resident + limits::swapped_memory());
    let headroom = limits.memory();
    if mode != Mode::On {
        ForkHazard::check_system(limits).map_err(FallbackReason::Hazard)?;
        let own = own.filter(|_| headroom.is_certain);
        let own = own.ok_or(FallbackReason::Hazard(ForkHazard::Unknown))?;
        if headroom.free < own + own / MARGIN_SHARE + LEAST_MARGIN
            || limits::free_address_space() < own / BUFFER_SHARE + LEAST_MARGIN
        {
            return Err(FallbackReason::NoHeadroom);
        }
    }
    Ok(Reserve::new(headroom.free, own.unwrap_or(0)))
}

/// Decides whether the process can be copied as it is now. `still_threads` counts the threads that run
/// none of the program's code during a pause.
pub fn ask_process(heap: &Heap, mode: Mode, still_threads: usize) -> Result<(), FallbackReason> {
    if mode == Mode::On {
        return Ok(());
    }
    ForkHazard::check_process(still_threads, Address::of(heap)).map_err(FallbackReason::Hazard)
}
