//! Seeing the heap: retention paths, snapshots and profiles.
//!
//! The calls jump to the register spill as `gc_collect` does. So their arguments, and every frame
//! of ours, lie below the part of the stack that is scanned.

use super::{refuse, status};
use crate::collector::calls::{collection, profiling};
use crate::inspect::{self, Failure, Retention};
use crate::os::registers::{COLLECTION_DEPTH, scrub_dead_frames, tidemark_with_registers};
use crate::os::stream::Stream;
use crate::os::{self, Address, report, thread};
use libc::{FILE, c_char, c_int, c_void};
use std::arch::naked_asm;
use std::ffi::CStr;

/// Prints the shortest path from a root to the object that `object` points into, and returns 1. If
/// there is none, or no such object, it prints that and returns 0. Returns -1 on failure.
///
/// The argument itself is no root, but a copy in one of the caller's variables is. `out` is
/// flushed; NULL stands for `stderr`, which is handy in a debugger. Other threads stop during the
/// search.
#[unsafe(naked)]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_why_alive(object: *const c_void, out: *mut FILE) -> c_int {
    // The spill passes RSI on as the first argument, and leaves RDX, the third, and the result
    // alone.
    naked_asm!(
        "mov rdx, rdi",
        "lea rdi, [rip + {}]",
        "jmp {}",
        sym why_alive,
        sym tidemark_with_registers
    )
}

unsafe extern "C" fn why_alive(out: *mut FILE, stack_pointer: Address, object: Address) -> c_int {
    run("gc_why_alive", &|| {
        let names = profiling::function_names()?;
        let retention = Retention::of(object, stack_pointer)?;
        // SAFETY: the caller passes an open stream or null.
        retention.print(&names, unsafe { Stream::lock(out) })?;
        Ok(matches!(retention, Retention::Path(..)).into())
    })
}

/// Writes the reachable objects to `path` as a V8 `.heapsnapshot`, for the Memory panel of Chrome
/// DevTools. Other threads stop meanwhile.
///
/// The file is written under another name in the same directory and then renamed, so a failure
/// leaves an existing file as it was. A `path` that names a device or a pipe gives `EINVAL`.
#[unsafe(naked)]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_write_snapshot(path: *const c_char) -> c_int {
    naked_asm!(
        "mov rsi, rdi",
        "lea rdi, [rip + {}]",
        "jmp {}",
        sym write_snapshot,
        sym tidemark_with_registers
    )
}

unsafe extern "C" fn write_snapshot(path: *const c_char, stack_pointer: Address) -> c_int {
    if path.is_null() {
        return refuse(libc::EINVAL);
    }
    // SAFETY: the caller passes a string.
    let path = unsafe { CStr::from_ptr(path) };
    run("gc_write_snapshot", &|| inspect::write_snapshot(path, stack_pointer).map(|()| 0))
}

/// Collects as `gc_collect` does, and writes the allocation profile to `path`, for `go tool pprof`.
/// The file is replaced as by `gc_write_snapshot`, and a failure is also reported on `stderr`.
///
/// Fails with `EINVAL` unless one of the options `profile`, `profile_rate` and `profile_signal` was
/// set before the region began.
#[unsafe(naked)]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_write_profile(path: *const c_char) -> c_int {
    naked_asm!(
        "mov rsi, rdi",
        "lea rdi, [rip + {}]",
        "jmp {}",
        sym write_profile,
        sym tidemark_with_registers
    )
}

unsafe extern "C" fn write_profile(path: *const c_char, stack_pointer: Address) -> c_int {
    if path.is_null() {
        return refuse(libc::EINVAL);
    }
    // SAFETY: the caller passes a string.
    let path = unsafe { CStr::from_ptr(path) };
    run("gc_write_profile", &|| {
        // The string may be an object that nothing else holds.
        let mut copy = os::MappedVec::new();
        copy.extend(path.to_bytes_with_nul())?;
        collection::collect(stack_pointer, || true)?;
        let Some(contents) = profiling::encode()? else {
            report!("gc_write_profile: nothing is sampled; set profile_rate before gc_begin");
            return Err(std::io::Error::from_raw_os_error(libc::EINVAL).into());
        };
        Ok(profiling::save(&contents, CStr::from_bytes_until_nul(&copy).unwrap_or(c""))
            .map(|()| 0)?)
    })
}

/// Looking must not keep anything alive, so the addresses that `work` leaves on the stack are
/// wiped.
fn run(call: &str, work: &dyn Fn() -> Result<c_int, Failure>) -> c_int {
    let result = os::keeping_errno(|| thread::without_cancellation(std::hint::black_box(work)));
    scrub_dead_frames::<COLLECTION_DEPTH>();
    result.unwrap_or_else(|failure| match failure {
        Failure::Heap(error) => status(call, Err(error)),
        Failure::Output(error) => refuse(error.raw_os_error().unwrap_or(libc::EIO)),
    })
}
