//! This module has everything that talks to Linux, glibc, the processor or a memory checker.
//!
//! Unless its comment says otherwise, a function here calls no `malloc`, takes no lock of libc's
//! and is no cancellation point. So it is safe while other threads are stopped.

pub mod checkers;
mod cpu;
pub mod glibc;
mod kernel;
mod posix;
mod types;

pub use cpu::{registers, saved_registers, slots};
pub use kernel::child::{Child, CloneError, Newborn};
pub use kernel::clock::Coarse;
pub use kernel::descriptor::Descriptor;
pub use kernel::fork_generation::ForkGeneration;
pub use kernel::fork_hazard::ForkHazard;
pub use kernel::headroom::Headroom;
pub use kernel::memory::{OutOfMemory, PAGE};
pub use kernel::page_map::{PageMap, reserve_pagemap};
pub(crate) use kernel::report::report;
pub use kernel::report::{Text, write_line};
pub use kernel::thread_id::{ThreadId, Undelivered};
pub use kernel::window::{MapError, Window};
pub use kernel::write_tracker::{Pages, Tracker, TrackingLost, WriteTracker};
pub use kernel::{futex, limits, memory, pages, signal};
pub use posix::{elf, environ, environment, loader, replacement, stream, symbols, thread, unwind};
pub use types::address::{Address, Span, WORD};
pub use types::event_count::EventCount;
pub use types::lock::{Guard, Lock};
pub use types::mapped_vec::MappedVec;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

pub fn errno() -> i32 {
    // SAFETY: libc gives every thread a valid errno.
    unsafe { *libc::__errno_location() }
}

/// Sets `errno`. If this were inlined, the caller could keep the address of `errno` across a
/// finalizer, whose fiber may change threads.
#[inline(never)]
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
