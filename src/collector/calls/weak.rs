//! Making and reading weak references and ephemerons.

use super::allocation::allocate_holding;
use super::objects::object_at;
use crate::collector::Error;
use crate::collector::cycle::{Fate, Read};
use crate::collector::lock::{lock, open_index};
use crate::collector::references::barrier::{PHASE, Phase, Subject};
use crate::collector::references::ephemerons;
use crate::collector::time::{STEP, sleep};
use crate::heap::{KindId, Object, Request};
use crate::os::registers::{ALLOCATION_DEPTH, scrub_dead_frames};
use crate::os::{self, Address};

/// Makes an ephemeron. A key outside the heap never dies, and a null key is dead already.
#[inline(always)]
pub fn create(key: Address, value: Address) -> Result<Address, Error> {
    let ephemeron = allocate_holding(Request::new(KindId::WEAK, ephemerons::SIZE), [key, value])?;
    if key.is_null() {
        return Ok(ephemeron);
    }
    let mut locked = lock()?;
    let (cycle, parts) = locked.split()?;
    let (own, target) = (object_at(parts.heap, ephemeron)?, parts.heap.index().find(key));
    let start = target.map_or(Address::NULL, Object::start);
    parts.references.ephemerons.add(ephemeron, start, !value.is_null())?;
    own.entry().attached.set(true);
    if let Some(target) = target {
        target.entry().attached.set(true);
        if cycle.state().phase() == Phase::Forked {
            // The key is reachable, so the barrier needn't tell the marking process.
            target.mark();
        }
    }
    // SAFETY: the object is an ephemeron.
    unsafe { ephemerons::write(ephemeron, key, value) };
    Ok(ephemeron)
}

/// The key and the value, or nulls.
///
/// # Safety
/// `ephemeron` is one, and is allocated.
#[inline(always)]
pub unsafe fn read(ephemeron: Address) -> (Address, Address) {
    PHASE.read(Ephemeron(ephemeron))
}

/// Invariant: the address is that of an allocated ephemeron.
#[derive(Clone, Copy)]
struct Ephemeron(Address);

impl Subject for Ephemeron {
    type Word = Address;
    const NULL: Address = Address::NULL;

    #[inline(always)]
    fn key(self) -> Address {
        // SAFETY: the type's invariant.
        unsafe { ephemerons::key(self.0) }
    }

    #[inline(always)]
    fn value(self) -> Address {
        // SAFETY: the type's invariant.
        unsafe { ephemerons::value(self.0) }
    }

    fn is_marked(self, key: Address) -> Option<bool> {
        Some(open_index()?.blocks()?.find(key).is_none_or(Object::is_marked))
    }

    fn ask(self, key: Address, value: Address) -> bool {
        let alive = os::keeping_errno(|| self.await_fate(Read::new(key, value), key));
        scrub_dead_frames::<ALLOCATION_DEPTH>();
        alive
    }
}

impl Ephemeron {
    #[inline(never)] // A frame of its own lies where it will be scrubbed.
    fn await_fate(self, mut read: Read, key: Address) -> bool {
        loop {
            // Inside a `trace`, the read counts only if the callback visits what it has got.
            let Ok(mut locked) = lock() else { return true };
            let fate = match locked.split() {
                Ok((cycle, mut parts)) if self.key() == key => read.fate(cycle, &mut parts),
                _ => Fate::Dead,
            };
            drop(locked);
            match fate {
                Fate::Unknown => sleep(STEP),
                known => return known == Fate::Alive,
            }
        }
    }
}
