//! Getting the registers onto the stack, and stale words off it.

use crate::os::{Address, KIB};
use std::ffi::c_void;
use std::mem::MaybeUninit;

/// A collection's own frames go about this deep into the stack.
pub const COLLECTION_DEPTH: usize = 12 * KIB;
/// The frames of taking a new block go about this deep into the stack.
pub const ALLOCATION_DEPTH: usize = 2 * KIB;

unsafe extern "C" {
    /// See `asm/registers.s`.
    pub fn tidemark_with_registers(
        call: unsafe extern "C" fn(*mut c_void, Address),
        _: *mut c_void,
    );
    /// See `asm/frame.s`.
    pub fn tidemark_with_frame();
}

/// Spills the registers and calls `work` with the stack pointer. Everything that the caller and its
/// callers hold is at or above that address; the frames of `work` are below it.
#[inline(always)]
pub fn with_registers<T, F: FnOnce(Address) -> T>(work: F) -> T {
    unsafe extern "C" fn call<T, F: FnOnce(Address) -> T>(job: *mut c_void, pointer: Address) {
        // SAFETY: `job` is the pair below, which outlives this call.
        let (work, result) = unsafe { &mut *job.cast::<(Option<F>, Option<T>)>() };
        *result = work.take().map(|work| work(pointer));
    }
    // The job lies in the scanned part of the stack, so none of its bytes may be left stale.
    let mut job = MaybeUninit::<(Option<F>, Option<T>)>::zeroed();
    let job = std::hint::black_box(&mut job).write((Some(work), None));
    // SAFETY: the routine calls `call` once with the job, and keeps to the C calling convention.
    unsafe { tidemark_with_registers(call::<T, F>, std::ptr::from_mut(job).cast()) };
    job.1.take().expect("the routine always makes its call")
}

/// Clears `BYTES` of the stack below the caller. Addresses that the collector has left there would
/// show through the uninitialised slots of the program's next calls, and on a suspended fiber.
#[inline(never)]
pub fn scrub_dead_frames<const BYTES: usize>() {
    std::hint::black_box(&mut [0u8; BYTES]);
}
