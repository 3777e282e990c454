//! Threads joining and leaving the heap, blocking calls, and the functions that `gc.h` puts in
//! place of those of pthreads.

use crate::errors::fatal;
use crate::stacks::{self, StackBase};
use crate::start::{self, GC_start_mark_threads, SUSPEND_SIGNAL};
use crate::{Call, Status, forward};
use libc::{c_char, c_int, c_void, pthread_attr_t, pthread_t, sigset_t};
use std::hint::black_box;
use std::ptr;
use tidemark::embed::{self, Thread, spawn};

#[unsafe(no_mangle)]
extern "C" fn GC_allow_register_threads() {
    GC_start_mark_threads();
}

#[unsafe(no_mangle)]
extern "C" fn GC_register_my_thread(base: &StackBase) -> Status {
    if GC_thread_is_registered() != 0 {
        return Status::Duplicate;
    }
    start::prepare();
    if let Err(error) = embed::attach() {
        fatal(format_args!("GC_register_my_thread: {error}"));
    }
    if let Some(thread) = Thread::current() {
        stacks::set_initial_base(thread, base.0);
    }
    Status::Success
}

#[unsafe(no_mangle)]
extern "C" fn GC_unregister_my_thread() -> Status {
    stacks::release_if_first();
    match embed::detach() {
        Ok(_) => Status::Success,
        Err(error) => fatal(format_args!("GC_unregister_my_thread: {error}")),
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_thread_is_registered() -> c_int {
    Thread::current().is_some_and(|thread| thread.member.get()).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_do_blocking(call: Call, data: *mut c_void) -> *mut c_void {
    // SAFETY: the caller gave the function and its data.
    let result = embed::blocking(|| unsafe { call(data) });
    // This frame is scanned meanwhile, and those of `call` are not.
    black_box(data);
    result
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_call_with_gc_active(call: Call, data: *mut c_void) -> *mut c_void {
    // SAFETY: the caller gave the function and its data.
    embed::unblocked(|| unsafe { call(data) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_pthread_create(
    thread: *mut pthread_t,
    attributes: *const pthread_attr_t,
    start: Call,
    argument: *mut c_void,
) -> c_int {
    GC_start_mark_threads();
    // SAFETY: the caller's arguments are fit for `pthread_create`.
    unsafe { spawn::create(thread, attributes, start, argument) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_pthread_join(thread: pthread_t, result: *mut *mut c_void) -> c_int {
    // SAFETY: the caller's arguments are fit for `pthread_join`.
    unsafe { spawn::join(thread, result) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_pthread_sigmask(
    how: c_int,
    set: *const sigset_t,
    old: *mut sigset_t,
) -> c_int {
    // SAFETY: the caller's arguments are fit for `pthread_sigmask`, and the copy is a valid set.
    unsafe {
        let mut copy = set.as_ref().copied();
        if let Some(copy) = copy.as_mut().filter(|_| how != libc::SIG_UNBLOCK) {
            libc::sigdelset(copy, SUSPEND_SIGNAL.get());
        }
        libc::pthread_sigmask(how, copy.as_ref().map_or(ptr::null(), ptr::from_ref), old)
    }
}

// The core notices by itself when a thread ends or a library comes.
forward! {
    GC_pthread_detach => libc::pthread_detach(thread: pthread_t) -> c_int;
    GC_pthread_cancel => libc::pthread_cancel(thread: pthread_t) -> c_int;
    GC_pthread_exit => libc::pthread_exit(result: *mut c_void) -> !;
    GC_dlopen => libc::dlopen(path: *const c_char, flags: c_int) -> *mut c_void;
}
