//! Noticing that the heap has been copied into a new process, however that was made.
//!
//! The first call in a process that needs a lock takes the heap over. After `fork` that call comes
//! from our handler, which has kept the locks free of other threads. After `_Fork` or a raw `clone`
//! it may come from any thread, and may find a lock held by one that wasn't copied.

use super::Error;
use crate::os::{EventCount, ForkGeneration};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

/// The process that may use the heap, the last one to claim it, and the last one to fail at that.
static OWNER: AtomicU32 = AtomicU32::new(0);
static CLAIMANT: AtomicU32 = AtomicU32::new(0);
static FAILED: AtomicU32 = AtomicU32::new(0);
static DECIDED: EventCount = EventCount::new();

/// Makes sure that the heap is this process's. If it is an ancestor's, one thread runs `take_over`,
/// which says whether that could be done, while the others wait.
#[inline]
pub fn ensure(take_over: fn() -> bool) -> Result<(), Error> {
    let process = ForkGeneration::current().0;
    if OWNER.load(Acquire) == process { Ok(()) } else { recover(process, take_over) }
}

#[cold]
fn recover(process: u32, take_over: fn() -> bool) -> Result<(), Error> {
    let predecessor = CLAIMANT.swap(process, AcqRel);
    if predecessor != process {
        let done = predecessor == 0 || crate::os::keeping_errno(take_over);
        if done { &OWNER } else { &FAILED }.store(process, Release);
        DECIDED.notify();
    }
    DECIDED.wait_until(None, || [&OWNER, &FAILED].iter().any(|it| it.load(Acquire) == process));
    if OWNER.load(Acquire) == process { Ok(()) } else { Err(Error::Torn) }
}
