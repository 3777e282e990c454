//! This handshake keeps a thread still during a pause.
//!
//! ```text
//!           collector            signal handler
//!  Running ----------> Requested --------------> Held
//!   ^   |                                        ^  |
//!   |   | gc_blocking                  collector |  | resume
//!   |   v                                        |  v
//!   +-- Parked <---------------------------------+--+
//! ```
//!
//! A parked or held thread has its registers on its stack and its position in its record. It
//! may leave `Parked` but not `Held`. So a thread inside `gc_blocking`, or one that hasn't woken
//! since the last pause, is stopped without a signal.
//!
//! This file has only the states. [`World`](super::World) drives them from the collector's side, and
//! [`parking`](super::parking) from the thread's.

use crate::os::{self, EventCount, ForkGeneration, ThreadId, futex};
use libc::c_int;
use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, compiler_fence};
use std::time::{Duration, Instant};

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Running,
    Requested,
    Parked,
    Held,
}

/// A thread on another processor answers within about this many spins.
const SPINS: u32 = 200;

/// Waking a thread takes microseconds, so the collector wakes only this many, and each of those as
/// many more. In case one of them is kept off its processor, sleepers also look for themselves, at
/// growing intervals.
const WAKE_FANOUT: i32 = 2;
const FIRST_TIMEOUT: Duration = Duration::from_millis(16);

/// This counts the open requests. The thread that answers the last one wakes the collector.
static UNANSWERED: AtomicU32 = AtomicU32::new(0);
/// This counts the times that the world has been resumed. Held threads sleep on it.
static RESUMES: AtomicU32 = AtomicU32::new(0);
/// This is the fork generation of the process in which the latest pause began.
static PAUSED_PROCESS: AtomicU32 = AtomicU32::new(0);
/// Each thread that has answered a request notifies this event count when it goes on.
pub(super) static WAKINGS: EventCount = EventCount::new();
/// This event count is notified when a suspension begins or ends. Suspended threads wait on it.
static SUSPENSIONS: EventCount = EventCount::new();

#[derive(Default)]
pub struct Parking {
    state: AtomicU32,
    uninterruptible: AtomicBool,
    /// This is the signal that came while the thread was uninterruptible, or zero.
    deferred: AtomicI32,
    blocking: AtomicBool,
    /// An embedder keeps the thread parked.
    suspended: AtomicBool,
    /// The thread has failed to answer a request, and has been reported. Only the collector uses this.
    pub(super) deaf: Cell<bool>,
}

impl Parking {
    fn is(&self, state: State) -> bool {
        self.state.load(Acquire) == state as u32
    }

    fn change(&self, from: State, to: State) -> bool {
        self.state.compare_exchange(from as u32, to as u32, AcqRel, Acquire).is_ok()
    }

    #[inline]
    pub fn is_blocking(&self) -> bool {
        self.blocking.load(Relaxed)
    }

    pub fn is_suspended(&self) -> bool {
        self.suspended.load(Acquire)
    }

    /// A suspension takes effect when the thread is next about to leave the parked state.
    pub fn set_suspended(&self, suspended: bool) {
        self.suspended.store(suspended, Release);
        SUSPENSIONS.notify();
    }

    /// Asks the thread to stop, and returns whether it needs the signal to do so.
    pub(super) fn request(&self) -> bool {
        loop {
            if self.change(State::Running, State::Requested) {
                UNANSWERED.fetch_add(1, AcqRel);
                return true;
            }
            if self.change(State::Parked, State::Held) {
                return false;
            }
        }
    }

    /// Waits for at most about `timeout`, and returns whether the thread is held.
    pub(super) fn await_answer(&self, timeout: Duration) -> bool {
        for _ in (0..SPINS).take_while(|_| self.is(State::Requested)) {
            std::hint::spin_loop();
        }
        let deadline = Instant::now() + timeout;
        while let open = UNANSWERED.load(Acquire)
            && self.is(State::Requested)
            && let Some(left) = deadline.checked_duration_since(Instant::now())
        {
            futex::wait(&UNANSWERED, open, Some(left));
        }
        self.is(State::Held)
    }

    /// Lets the thread go, whether or not it has answered. [`wake_released`] must follow.
    pub(super) fn release(&self) {
        if self.change(State::Requested, State::Running) {
            UNANSWERED.fetch_sub(1, AcqRel);
        } else {
            self.change(State::Held, State::Parked);
        }
    }

    /// Returns whether the thread was stopped by a signal and hasn't run since.
    pub(super) fn is_waking(&self) -> bool {
        self.is(State::Parked) && !self.is_blocking() && !self.is_suspended()
    }

    /// Resets the state in a copy of the process, where no pause is under way and no thread has yet
    /// to wake.
    pub(super) fn forget_pause(&self) {
        let state = if self.is_blocking() { State::Parked } else { State::Running };
        self.state.store(state as u32, Release);
        self.suspended.store(false, Release);
    }

    /// Returns whether the thread has shown in this pause that it exists.
    pub(super) fn has_answered(&self) -> bool {
        self.is(State::Held) && !self.is_blocking()
    }

    pub(super) fn is_requested(&self) -> bool {
        self.is(State::Requested)
    }

    /// Answers a request, if there is one, and sleeps through the pause.
    pub(super) fn answer(&self) {
        if self.change(State::Requested, State::Held) {
            if UNANSWERED.fetch_sub(1, AcqRel) == 1 {
                futex::wake_one(&UNANSWERED);
            }
            self.unpark();
            WAKINGS.notify();
        }
    }

    /// Parks the calling thread, whose position is in its record, until [`Parking::end_blocking`].
    pub(super) fn begin_blocking(&self) {
        self.blocking.store(true, Relaxed);
        self.park();
    }

    /// Waits until no pause holds the calling thread, and lets it run again.
    pub(super) fn end_blocking(&self) {
        self.unpark();
        self.blocking.store(false, Relaxed);
    }

    /// Runs `work` with stops put off, and then has the thread `id` take one that came meanwhile.
    #[inline(always)]
    pub(super) fn uninterrupted<T>(&self, id: &Cell<ThreadId>, work: impl FnOnce() -> T) -> T {
        let outer = self.is_uninterrupted();
        self.uninterruptible.store(true, Relaxed);
        compiler_fence(SeqCst);
        let result = work();
        compiler_fence(SeqCst);
        self.uninterruptible.store(outer, Relaxed);
        compiler_fence(SeqCst);
        if self.deferred.load(Relaxed) != 0 {
            self.stop_late(id.get());
        }
        result
    }

    #[inline(always)]
    pub(super) fn is_uninterrupted(&self) -> bool {
        self.uninterruptible.load(Relaxed)
    }

    /// Keeps a stop signal that has come inside [`Parking::uninterrupted`] for the end of that call.
    pub(super) fn defer(&self, signal: c_int) {
        self.deferred.store(signal, Relaxed);
    }

    /// Sends the deferred stop signal again, unless an outer call still puts it off.
    #[cold]
    fn stop_late(&self, id: ThreadId) {
        if !self.is_uninterrupted() {
            // If the signal can't be sent, the collector finds the thread silent.
            let _ = os::keeping_errno(|| id.send(self.deferred.swap(0, Relaxed)));
        }
    }

    fn park(&self) {
        while !self.change(State::Running, State::Parked) {
            // Sleeping through the pause here keeps its signal from interrupting the blocking call.
            self.answer();
        }
    }

    fn unpark(&self) {
        self.wait_out_pause();
        while self.is_suspended() {
            self.park();
            SUSPENSIONS.wait_until(None, || !self.is_suspended());
            self.wait_out_pause();
        }
    }

    fn wait_out_pause(&self) {
        let mut patience = FIRST_TIMEOUT;
        loop {
            let resumes = RESUMES.load(Acquire);
            if self.change(State::Parked, State::Running) {
                if patience > FIRST_TIMEOUT {
                    os::keeping_errno(|| futex::wake(&RESUMES, WAKE_FANOUT));
                }
                return;
            } else if is_pause_an_ancestors() {
                return self.state.store(State::Running as u32, Release);
            }
            os::keeping_errno(|| futex::wait(&RESUMES, resumes, Some(patience)));
            patience = patience.saturating_mul(2).min(64 * FIRST_TIMEOUT);
        }
    }
}

pub(super) fn begin_pause() {
    let process = ForkGeneration::current().0;
    if PAUSED_PROCESS.swap(process, AcqRel) != process {
        UNANSWERED.store(0, Release);
    }
}

/// Returns whether the latest pause began in a process that this one was copied from. A thread may
/// call `_Fork` inside `gc_blocking` while it is held, and nobody will release its copy.
fn is_pause_an_ancestors() -> bool {
    PAUSED_PROCESS.load(Acquire) != ForkGeneration::current().0
}

pub(super) fn wake_released() {
    RESUMES.fetch_add(1, Release);
    futex::wake(&RESUMES, WAKE_FANOUT);
}
