//! Unlike the standard mutex, this lock can be held across `fork` and C calls without a guard, and
//! can make way for the threads that wait for it.

use crate::os::{EventCount, futex};
use std::cell::UnsafeCell;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const FREE: u32 = 0;
const HELD: u32 = 1;
const CONTENDED: u32 = 2;

/// Most holds last well under a microsecond, far less than a sleep and a wake-up cost.
const SPINS: u32 = 100;

pub struct Lock<T> {
    state: AtomicU32,
    /// These count the threads that have gone to sleep on the lock, and those that have got it since.
    arrived: AtomicU32,
    served: AtomicU32,
    turns: EventCount,
    value: UnsafeCell<T>,
}

// SAFETY: the lock lets one thread at a time at the value.
unsafe impl<T: Send> Sync for Lock<T> {}

pub struct Guard<'a, T>(&'a Lock<T>);

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Self {
            state: AtomicU32::new(FREE),
            arrived: AtomicU32::new(0),
            served: AtomicU32::new(0),
            turns: EventCount::new(),
            value: UnsafeCell::new(value),
        }
    }

    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        if !self.try_take() {
            self.wait_for_turn();
        }
        Guard(self)
    }

    #[inline]
    fn try_take(&self) -> bool {
        self.state.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok()
    }

    #[cold]
    fn wait_for_turn(&self) {
        for _ in 0..SPINS {
            std::hint::spin_loop();
            if self.state.load(Relaxed) == FREE && self.try_take() {
                return;
            }
        }
        self.arrived.fetch_add(1, Relaxed);
        while self.state.swap(CONTENDED, Acquire) != FREE {
            crate::os::keeping_errno(|| futex::wait(&self.state, CONTENDED, None));
        }
        self.served.fetch_add(1, Relaxed);
        self.turns.notify();
    }

    /// Waits until the threads that sleep on the lock have had it. A thread that holds the lock
    /// for long and takes it again at once would starve them otherwise.
    pub fn make_way(&self) {
        let arrived = self.arrived.load(Relaxed);
        self.turns
            .wait_for_fairness(|| arrived.wrapping_sub(self.served.load(Relaxed)) as i32 <= 0);
    }

    /// Wakes the threads that sleep on the lock, so that they look at it again.
    pub fn wake_sleepers(&self) {
        futex::wake_all(&self.state);
    }

    /// Takes back a guard that was given up with `mem::forget`.
    ///
    /// # Safety
    /// The calling thread holds the lock and has no other guard for it.
    pub unsafe fn resume_guard(&self) -> Guard<'_, T> {
        Guard(self)
    }

    /// Takes the lock in a copy of the process, where the other threads don't exist. Returns `None`
    /// if one of them held it.
    pub fn lock_in_child(&self) -> Option<Guard<'_, T>> {
        self.served.store(self.arrived.load(Relaxed), Relaxed);
        self.try_take().then(|| Guard(self))
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the guard shows that this thread holds the lock.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard shows that this thread holds the lock.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.0.state.swap(FREE, Release) == CONTENDED {
            futex::wake_one(&self.0.state);
        }
    }
}
