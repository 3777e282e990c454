//! The two ways in which a thread comes to stand still: the stop signal, and `gc_blocking`.
//!
//! Either way the thread saves its registers on its stack and its [`Position`] in its record, and
//! only then takes its step in the [handshake](super::handshake).

use super::{Position, Thread};
use crate::os;
use crate::os::checkers::FakeStack;
use crate::os::registers::with_registers;
use libc::c_int;

/// Handles the stop signal. The kernel has saved every register, the vector ones too, below the
/// interrupted code's red zone. So a scan from this handler's stack pointer takes in all of them.
pub(super) extern "C" fn on_stop_signal(signal: c_int) {
    let Some(thread) = Thread::current() else { return };
    if thread.is_uninterrupted() {
        thread.parking.defer(signal);
    } else if thread.parking.is_requested() {
        let errno = os::errno();
        with_registers(|stack_pointer| {
            // The thread may be on its way into `blocking`, with its position already stored.
            let earlier = thread.position.replace(Position::at(stack_pointer));
            thread.parking.answer();
            thread.position.set(earlier);
        });
        os::set_errno(errno);
    }
}

/// Runs `work`, which must not touch the heap, with the calling thread parked.
pub fn blocking<T>(work: impl FnOnce() -> T) -> T {
    let Some(thread) = Thread::current().filter(|thread| !thread.parking.is_blocking()) else {
        return work();
    };
    with_registers(|stack_pointer| {
        let fake_stack = FakeStack::current();
        thread.start_blocking(Position { stack_pointer, alternate_stack: None, fake_stack });
        let result = work();
        // `work` may have left the heap meanwhile, by way of `unblocked`.
        if let Some(thread) = Thread::current() {
            thread.stop_blocking();
        }
        result
    })
}

/// Runs `work`, which may use the heap, from inside [`blocking`].
pub fn unblocked<T>(work: impl FnOnce() -> T) -> T {
    let Some(thread) = Thread::current().filter(|thread| thread.parking.is_blocking()) else {
        return work();
    };
    let position = thread.position.get();
    thread.stop_blocking();
    let result = work();
    if let Some(thread) = Thread::current() {
        thread.start_blocking(position);
    }
    result
}
