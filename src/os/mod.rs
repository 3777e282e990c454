//! Everything that talks to Linux, glibc, the processor or a memory checker.
//!
//! Unless its comment says otherwise, a function here calls no `malloc`, takes no lock of libc's
//! and is no cancellation point. So it is safe while other threads are stopped.

mod address;
pub mod checkers;
mod descriptor;
pub mod environment;
pub mod futex;
pub mod limits;
pub mod loader;
pub mod loader_lock;
mod lock;
mod mapped_vec;
pub mod memory;
pub mod pages;
pub mod registers;
pub mod replacement;
mod report;
pub mod saved_registers;
pub mod signal;
pub mod slots;
pub mod stream;
pub mod symbols;
pub mod thread;
pub mod thread_block;
mod window;
mod write_tracker;

pub use address::{Address, Span, WORD};
pub use descriptor::Descriptor;
pub use lock::{Guard, Lock};
pub use mapped_vec::MappedVec;
pub use memory::{OutOfMemory, PAGE};
pub(crate) use report::report;
pub use report::{Text, write_line};
pub use window::Window;
pub use write_tracker::{TrackingLost, WriteTracker};

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

pub fn errno() -> i32 {
    // SAFETY: libc gives every thread a valid errno.
    unsafe { *libc::__errno_location() }
}

#[inline(never)] // Or errno's address is kept across a finalizer, whose fiber may change threads.
pub fn set_errno(value: i32) {
    // SAFETY: libc gives every thread a valid errno.
    unsafe { *libc::__errno_location() = value }
}

#[inline]
pub fn keeping_errno<T>(work: impl FnOnce() -> T) -> T {
    let before = errno();
    let result = work();
    set_errno(before);
    result
}

/// Tells the compiler that the branch which calls this is seldom taken.
#[cold]
#[inline]
pub fn rarely() {}
