//! The read barrier: reading weak references and ephemerons while a collection is about to decide
//! what is dead, or has decided.
//!
//! Mostly a read needs no care: what the program reads ends up in a root or on a dirty page. But
//! after a collection's last pause, or beside a forked one, nobody will look there again. Then a read
//! must either revive an unmarked key, or find it dead.
//!
//! A reader takes no lock if a mark can answer. It may be held up between any two instructions, for
//! any number of collections, so it believes a mark only if the phase is the same afterwards.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicUsize, fence};

/// What a collection's state means to a reader. A phase other than `Open` begins in a pause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// A pause will yet look at whatever the reader gets.
    Open,
    /// A copy of the process marks. What this process has marked, the copy will.
    Forked,
    /// Not even a marked key is sure to have all that it leads to marked.
    Undecided,
    /// Unmarked keys are dead.
    Decided,
}

/// The phase in the low byte, and above it an epoch, which counts the states that have been entered.
pub struct PublishedPhase(AtomicUsize);

pub static PHASE: PublishedPhase = PublishedPhase::new();

/// An ephemeron and the heap that it lies in, as a reader can get at them.
pub trait Subject: Copy {
    type Word: Copy + PartialEq;
    const NULL: Self::Word;

    /// The key is set once. It is cleared before the value, and before a dead key is marked for its
    /// finalizer.
    fn key(self) -> Self::Word;
    fn value(self) -> Self::Word;
    /// Whether the key is marked or lies outside the heap, if that can be told without the lock.
    fn is_marked(self, key: Self::Word) -> Option<bool>;
    /// Asks the collection, under the lock, whether the key lives. If it says so, the key does.
    fn ask(self, key: Self::Word, value: Self::Word) -> bool;
}

impl PublishedPhase {
    pub const fn new() -> Self {
        Self(AtomicUsize::new(Phase::Open as usize))
    }

    #[inline(always)]
    pub fn is_open(&self) -> bool {
        self.0.load(Acquire) as u8 == Phase::Open as u8
    }

    /// Only the writer of the cycle's state calls this. It comes before any change to the marks that
    /// the last phase would not allow.
    pub fn publish(&self, phase: Phase) {
        let next_epoch = (self.0.load(Relaxed) | usize::from(u8::MAX)) + 1;
        self.0.store(next_epoch | phase as usize, Release);
        fence(Release);
    }

    /// The key and the value, or nulls.
    ///
    /// A pause may come between any two instructions. If it comes after the loads, it finds both words
    /// in registers. If it comes before, either the phase shows that, or the ephemeron has been cleared.
    #[inline(always)]
    pub fn read<S: Subject>(&self, subject: S) -> (S::Word, S::Word) {
        let (key, value) = (subject.key(), subject.value());
        let alive = self.is_open() || key == S::NULL || self.is_alive(subject, key, value);
        fence(Acquire);
        if alive && subject.key() == key && key != S::NULL {
            (key, value)
        } else {
            (S::NULL, S::NULL)
        }
    }

    #[cold]
    #[inline(never)]
    fn is_alive<S: Subject>(&self, subject: S, key: S::Word, value: S::Word) -> bool {
        let published = self.0.load(Acquire);
        let marked = subject.is_marked(key);
        fence(Acquire);
        let has_lasted = self.0.load(Relaxed) == published;
        let is = |phase: Phase| has_lasted && published as u8 == phase as u8;
        match marked {
            Some(marked) if is(Phase::Decided) => marked,
            Some(true) if is(Phase::Forked) => true,
            _ => subject.ask(key, value),
        }
    }
}
