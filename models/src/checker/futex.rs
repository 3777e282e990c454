//! This futex stands in for the kernel's. It wakes the threads that have slept longest.

use super::atomic::AtomicU32;
use super::atomic::Ordering::Relaxed;
use super::clock::{self, Duration};
use super::execution::{Execution, Sleeper};
use super::signal;

/// Sleeps while `futex` holds `expected`, or until a signal comes.
pub fn wait(futex: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    futex.with_word(|word| {
        // Loom switches threads only before an operation, so the comparison and the sleep are one step.
        if futex.newest(word, Relaxed) != expected || timeout.is_some() && clock::times_out() {
            return;
        }
        let execution = Execution::current();
        let thread = execution.current_thread();
        if !(thread.has_signal.get() && thread.takes_signals.get()) {
            let sleeper = Sleeper { futex: word, thread, handle: loom::thread::current() };
            execution.sleepers.borrow_mut().push(sleeper);
            loom::thread::park();
        }
    });
    signal::take_pending();
}

pub fn wake_one(futex: &AtomicU32) {
    wake(futex, 1);
}

pub fn wake_all(futex: &AtomicU32) {
    wake(futex, i32::MAX);
}

pub fn wake(futex: &AtomicU32, count: i32) {
    futex.with_word(|word| {
        // This access has loom try the call both before and after each wait.
        futex.newest(word, Relaxed);
        Execution::current().wake(count as usize, |sleeper| std::ptr::eq(sleeper.futex, word));
    });
}

/// Sleeps until `futex` no longer holds `value`, and takes signals meanwhile.
pub fn wait_while(futex: &AtomicU32, value: u32) {
    while futex.with_word(|word| futex.newest(word, Relaxed)) == value {
        wait(futex, value, None);
    }
}
