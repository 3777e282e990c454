//! This file stands in for the kernel's delivery of one signal.
//!
//! A thread that has unblocked the signal looks for it before each of its atomic operations, and
//! calls the handler itself. Loom varies when the signal is sent, and so where the thread takes it.
//! As in the kernel, signals that are pending together count as one, the signal is blocked while
//! the handler runs, and it interrupts a futex wait.

use super::execution::Execution;
use super::thread::ThreadId;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub fn set_handler(handler: impl Fn() + 'static) {
    Execution::current().signal_handler.replace(Some(Rc::new(handler)));
}

/// Lets the calling thread take the signal. A thread begins with the signal blocked.
pub fn unblock() {
    Execution::current().current_thread().takes_signals.set(true);
}

pub fn send(target: ThreadId) {
    let execution = Execution::current();
    let thread = execution.threads.borrow()[target.0].clone();
    thread.signal_word.swap(1, Release);
    thread.has_signal.set(true);
    if thread.takes_signals.get() {
        execution.wake(1, |sleeper| Rc::ptr_eq(&sleeper.thread, &thread));
    }
    // A thread that signals itself runs the handler before the call returns.
    if Rc::ptr_eq(&thread, &execution.current_thread()) {
        take_pending();
    }
}

/// Runs the handler on the calling thread for as long as a signal is pending and not blocked.
pub fn take_pending() {
    let execution = Execution::current();
    let thread = execution.current_thread();
    while thread.takes_signals.get()
        && thread.signal_word.compare_exchange(1, 0, Acquire, Relaxed).is_ok()
    {
        let handler = execution.signal_handler.borrow().clone().expect("a handler is set");
        thread.has_signal.set(false);
        thread.takes_signals.set(false);
        handler();
        thread.takes_signals.set(true);
    }
}
