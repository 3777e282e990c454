//! Telling a process from the one that it was copied from.
//!
//! `_Fork` and a raw `clone` run no `pthread_atfork` handler, and in a new PID namespace a child
//! may have its parent's id. But every copy finds a `MADV_WIPEONFORK` page empty (Linux 4.14 and
//! later).

use super::memory::{self, PAGE};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU32};

/// This points at the word in a `MADV_WIPEONFORK` page that holds the fork generation, or at
/// `UNWIPED`. It is null until the generation is first asked for.
static WORD: AtomicPtr<AtomicU32> = AtomicPtr::new(std::ptr::null_mut());
/// This word, which stays zero, stands in for the wiped one where the kernel refuses to wipe a
/// page.
static UNWIPED: AtomicU32 = AtomicU32::new(0);
/// The latest generation that was given out. A child inherits the count, so it never gets an
/// ancestor's generation.
static LATEST: AtomicU32 = AtomicU32::new(0);

/// A number that tells this process from those that it was copied from. The number is never zero.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ForkGeneration(pub u32);

fn word() -> Option<&'static AtomicU32> {
    // SAFETY: the page is never unmapped.
    unsafe { WORD.load(Acquire).as_ref() }
}

impl ForkGeneration {
    #[inline]
    pub fn current() -> Self {
        match word().map_or(0, |word| word.load(Relaxed)) {
            0 => Self::first_look(),
            number => Self(number),
        }
    }

    /// Whether every copy of the process gets a generation of its own. If not, a copy that is made
    /// without `fork` and has its parent's process id passes for its parent.
    pub fn is_certain() -> bool {
        !std::ptr::eq(word().unwrap_or_else(map_word), &UNWIPED)
    }

    /// Makes sure that the child of a `fork` gets a new generation, even if it has its parent's
    /// process id.
    pub fn renew() {
        if !Self::is_certain() {
            LATEST.fetch_add(1, Relaxed);
        }
    }

    #[cold]
    fn first_look() -> Self {
        /// Process ids have at most this many bits.
        const ID_BITS: u32 = 22;
        let Some(word) = Self::is_certain().then(word).flatten() else {
            return Self(LATEST.load(Relaxed) << ID_BITS | std::process::id());
        };
        let number = LATEST.fetch_add(1, Relaxed) + 1;
        Self(word.compare_exchange(0, number, Relaxed, Relaxed).err().unwrap_or(number))
    }
}

fn map_word() -> &'static AtomicU32 {
    let page = crate::os::keeping_errno(|| memory::map_wiped_on_fork(PAGE)).ok();
    let new = page.map_or((&raw const UNWIPED).cast_mut(), |page| page.start.as_ptr());
    if WORD.compare_exchange(std::ptr::null_mut(), new, AcqRel, Acquire).is_err() {
        // SAFETY: another thread's page has won, and nobody knows of this one.
        unsafe { memory::unmap(page.unwrap_or_default()) };
    }
    word().expect("it has been set")
}
