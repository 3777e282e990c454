//! Suspending one thread, or all the others, by hand.

use crate::errors::fatal;
use crate::{lock, start};
use libc::c_int;
use tidemark::embed::{self, Address, Error, Guard, Thread};

fn or_fail(result: Result<(), Error>) {
    result.unwrap_or_else(|_| fatal(format_args!("a thread can't be stopped")));
}

fn with_thread<T>(
    handle: Address,
    work: impl FnOnce(&mut Guard, &'static Thread) -> T,
) -> Option<T> {
    start::prepare();
    lock::with(|guard| guard.thread_with(handle).map(|thread| work(guard, thread)))
}

#[unsafe(no_mangle)]
extern "C" fn GC_suspend_thread(handle: Address) {
    let is_own = with_thread(handle, |guard, thread| {
        let is_own = thread.is_current();
        if is_own {
            thread.parking.set_suspended(true)
        } else {
            or_fail(guard.suspend(handle))
        }
        is_own
    });
    if is_own == Some(true) {
        embed::blocking(|| ());
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_resume_thread(handle: Address) {
    with_thread(handle, |_, thread| thread.parking.set_suspended(false));
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_thread_suspended(handle: Address) -> c_int {
    with_thread(handle, |_, thread| thread.parking.is_suspended()).unwrap_or(false).into()
}

/// The lock stays taken until the world is started again.
#[unsafe(no_mangle)]
extern "C" fn GC_stop_world_external() {
    start::prepare();
    lock::GC_alloc_lock();
    or_fail(lock::with(Guard::stop_threads));
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_start_world_external() {
    lock::with(Guard::resume_threads);
    // SAFETY: the caller has stopped the world, and so holds the lock.
    unsafe { lock::GC_alloc_unlock() };
}
