//! Threads.

use crate::collector::calls::spawn;
use crate::os::{self, slots};
use crate::threads::parking;
use libc::{c_int, c_void, pthread_attr_t, pthread_t};

/// `pthread_create`, for a thread that is in the heap before `start` runs and holds the region open
/// until it exits. `arg` stays alive, and so does the thread's result until `gc_thread_join`.
///
/// A plain `pthread_create` thread works too: it joins the heap with its first allocation.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_thread_create(
    thread: *mut pthread_t,
    attributes: *const pthread_attr_t,
    start: Option<unsafe extern "C" fn(arg: *mut c_void) -> *mut c_void>,
    arg: *mut c_void,
) -> c_int {
    match start {
        // SAFETY: the caller's arguments are fit for `pthread_create`.
        Some(start) if !thread.is_null() => unsafe {
            spawn::create(thread, attributes, start, arg)
        },
        _ => libc::EINVAL,
    }
}

/// `pthread_join`, for a thread from `gc_thread_create`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_thread_join(thread: pthread_t, result: *mut *mut c_void) -> c_int {
    // SAFETY: the caller's arguments are fit for `pthread_join`.
    unsafe { spawn::join(thread, result) }
}

/// Returns `call(arg)`. Meanwhile collections neither signal the thread nor wait for it, so it sees
/// no `EINTR`. `call` must not allocate, or move pointers to collected objects; it may read and
/// write other data in objects that `arg` or its callers hold.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_blocking(
    call: Option<unsafe extern "C" fn(arg: *mut c_void) -> *mut c_void>,
    arg: *mut c_void,
) -> *mut c_void {
    let Some(call) = call else {
        os::set_errno(libc::EINVAL);
        return std::ptr::null_mut();
    };
    // SAFETY: the program gave this function and argument.
    let run = || unsafe { call(arg) };
    // A callback's thread holds the lock, so no other can collect.
    let result = if slots::CALLBACK.get() == 0 { parking::blocking(run) } else { run() };
    // Keeps `arg` in this frame, which is scanned, for as long as the call lasts.
    std::hint::black_box(arg);
    result
}
