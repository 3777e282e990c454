//! Reading weak references and ephemerons while a collection's marks are as good as final.
//!
//! Mostly a read needs no care: what the program reads ends up in a root or on a written page. But
//! after a collection's last pause, or beside a forked one, nobody will look there again. Then a read
//! must either revive an unmarked key, or find it dead.

use super::attachments::ephemerons;
use super::lock;
use super::lock::open_index;
use crate::heap::Object;
use crate::os::{self, Address};
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicUsize, fence};

/// Other than `Open`, it begins in a pause, and objects are born marked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Open,
    /// A copy of the process is marking. What this one has marked, the copy will.
    Forked,
    /// Not even a marked key is sure to have its value marked.
    Undecided,
    /// Unmarked keys are dead.
    Decided,
}

/// The phase in the low byte, and above it the number of times that one has been entered.
static PHASE: AtomicUsize = AtomicUsize::new(Phase::Open as usize);

impl Phase {
    #[inline(always)]
    pub fn is_current(self) -> bool {
        PHASE.load(Acquire) as u8 == self as u8
    }

    pub(super) fn enter(self) {
        PHASE.store((PHASE.load(Acquire) | 0xff) + 1 + self as usize, Release);
    }
}

/// The key and the value, or nulls.
///
/// A pause may come between any two instructions. If it comes after the loads, it finds both words
/// in registers. If it comes before, either the phase shows that, or the ephemeron has been cleared.
///
/// # Safety
/// `ephemeron` is one, and is allocated.
#[inline(always)]
pub unsafe fn read(ephemeron: Address) -> (Address, Address) {
    // SAFETY: the caller's promise.
    unsafe {
        let (key, value) = (ephemerons::key(ephemeron), ephemerons::value(ephemeron));
        let alive = Phase::Open.is_current() || key.is_null() || is_alive(ephemeron, key, value);
        if alive && ephemerons::key(ephemeron) == key && !key.is_null() {
            (key, value)
        } else {
            Default::default()
        }
    }
}

#[cold]
#[inline(never)]
fn is_alive(ephemeron: Address, key: Address, value: Address) -> bool {
    let published = PHASE.load(Acquire);
    let marked = open_index().and_then(|index| index.find(key)).is_none_or(Object::is_marked);
    fence(Acquire);
    // The mark may be a later collection's unless the phase has lasted.
    if PHASE.load(Acquire) == published {
        if published as u8 == Phase::Decided as u8 {
            return marked;
        } else if published as u8 == Phase::Forked as u8 && marked {
            return true;
        }
    }
    // Inside a `trace`, the read counts only if the callback visits what it has got.
    let Ok(mut locked) = lock() else { return true };
    locked.region().is_ok_and(|region| os::keeping_errno(|| region.revive(ephemeron, key, value)))
}
