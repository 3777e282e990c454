//! Beginning and ending a region, collecting, and options.

use super::{complain, or_complain, refuse};
use crate::collector::calls::{collection, pacing, regions, settings};
use crate::collector::{Error, SetError};
use crate::options::OptionError;
use crate::os::registers::{tidemark_with_frame, tidemark_with_registers};
use crate::os::{self, Address, report};
use libc::{c_char, c_int, c_void};
use std::arch::naked_asm;
use std::ffi::CStr;

/// Enters the heap. The first call in a process opens a region; pairs of `gc_begin` and `gc_end`
/// nest, in each thread.
#[unsafe(naked)]
#[unsafe(no_mangle)]
pub extern "C" fn gc_begin() {
    naked_asm!("lea rdx, [rip + {}]", "jmp {}", sym begin, sym tidemark_with_frame)
}

extern "C" fn begin(stack_pointer: Address, frame_pointer: Address) {
    match os::keeping_errno(|| regions::begin(stack_pointer, frame_pointer)) {
        Ok(()) => {
            super::allocation::offer_inline_allocation();
            os::keeping_errno(crate::inspect::watch_for_signal);
        }
        Err(error @ Error::OutOfMemory) => report!("gc_begin: {error}"),
        Err(error) => complain("gc_begin", error),
    }
}

/// Leaves the heap. The last call in the process runs the finalizers that are left, frees every
/// object, forgets the registered roots and stacks, ends the helper threads and returns all memory.
/// A new region may follow. If another thread calls `gc_begin` meanwhile, the region stays open.
#[unsafe(no_mangle)]
pub extern "C" fn gc_end() {
    or_complain("gc_end", os::keeping_errno(regions::end));
}

/// Runs a full collection. On return the garbage is freed, its `drop` callbacks and finalizers have
/// run, and the statistics are exact. Programs need not call it. Inside a finalizer, the
/// finalizers that it finds run after that one has returned.
#[unsafe(naked)]
#[unsafe(no_mangle)]
pub extern "C" fn gc_collect() {
    // With no frame of ours in between, the scan sees only the caller's words.
    naked_asm!("lea rdi, [rip + {}]", "jmp {}", sym collect, sym tidemark_with_registers)
}

extern "C" fn collect(_: *mut c_void, stack_pointer: Address) {
    or_complain("gc_collect", os::keeping_errno(|| collection::collect(stack_pointer, || true)));
}

/// Collects as `gc_collect` does, twice if that runs finalizers, and returns all free memory to the
/// system. Call it after a phase that has used much more memory than the next will.
#[unsafe(naked)]
#[unsafe(no_mangle)]
pub extern "C" fn gc_trim() {
    naked_asm!("lea rdi, [rip + {}]", "jmp {}", sym trim, sym tidemark_with_registers)
}

extern "C" fn trim(_: *mut c_void, stack_pointer: Address) {
    or_complain("gc_trim", os::keeping_errno(|| collection::trim(stack_pointer, || true)));
}

/// Tells the collector that its objects own `change` more bytes outside the heap, or fewer if it is
/// negative. They count towards the next collection, but not against `max_heap`.
///
/// It never collects, and may be called anywhere but in a signal handler: from `drop` and from
/// finalizers too. The total starts at 0 with each region, and never goes below that.
#[unsafe(no_mangle)]
pub extern "C" fn gc_adjust_external(change: libc::ptrdiff_t) {
    pacing::adjust_external(change);
}

/// Holds back automatic collections, in all threads, until the matching `gc_enable`. Calls nest.
/// `gc_collect` still works.
#[unsafe(no_mangle)]
pub extern "C" fn gc_disable() {
    settings::disable();
}

/// Undoes one `gc_disable`.
#[unsafe(no_mangle)]
pub extern "C" fn gc_enable() {
    or_complain("gc_enable", settings::enable());
}

/// Sets an option for the open region and for later ones. `TIDEMARK_OPTIONS` overrides it.
///
/// Fails with `EINVAL` for an unknown name or a bad value, and with `EBUSY` for a change that can't
/// be made inside a region.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_set_option(name: *const c_char, value: *const c_char) -> c_int {
    if name.is_null() || value.is_null() {
        return refuse(libc::EINVAL);
    }
    // SAFETY: the caller passes strings.
    let (name, value) = unsafe { (CStr::from_ptr(name), CStr::from_ptr(value)) };
    match settings::set_option(name.to_bytes(), value.to_bytes()) {
        Ok(()) => 0,
        Err(SetError::Option(OptionError::Fixed)) => refuse(libc::EBUSY),
        Err(SetError::Option(_)) => refuse(libc::EINVAL),
        Err(SetError::Call(error)) => super::status("gc_set_option", Err(error)),
    }
}
