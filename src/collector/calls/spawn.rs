//! Creating and joining threads so that the argument and the result stay alive in between, when
//! only libc's own memory holds them.

use crate::collector::lock;
use crate::os::{Address, futex};
use crate::threads::{Pin, Thread};
use libc::{c_int, c_void, pthread_attr_t, pthread_t};
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

pub type StartFn = unsafe extern "C" fn(*mut c_void) -> *mut c_void;

/// Lies on the creator's stack until the new thread has joined the heap.
struct Launch {
    start: StartFn,
    argument: Address,
    joined: AtomicBool,
}

/// Counts launches. Creators sleep on it, since a `Launch` may be gone by the time of its wake-up.
static LAUNCHES: AtomicU32 = AtomicU32::new(0);

extern "C" fn launch(launch: *mut c_void) -> *mut c_void {
    // SAFETY: the creator keeps the structure until `joined` is set.
    let Launch { start, argument, joined } = unsafe { &*launch.cast::<Launch>() };
    let (start, argument) = (*start, *argument);
    if let Ok(mut locked) = lock()
        && let Ok(thread) = locked.enter()
        && let Ok(parts) = locked.parts()
    {
        parts.members.hold(thread);
        parts.members.results.expect(thread);
        thread.pin(Pin::Start, [argument, Address::NULL]);
    }
    joined.store(true, Release);
    LAUNCHES.fetch_add(1, Release);
    futex::wake_all(&LAUNCHES);
    // SAFETY: the program gave this function and argument.
    unsafe { start(argument.as_ptr()) }
}

/// `pthread_create`, with the new thread in the heap before `start` runs. The thread holds the
/// region open until it exits.
///
/// # Safety
/// As for `pthread_create`.
pub unsafe fn create(
    id: *mut pthread_t,
    attributes: *const pthread_attr_t,
    start: StartFn,
    argument: *mut c_void,
) -> c_int {
    let plan = Launch { start, argument: Address::of(argument), joined: AtomicBool::new(false) };
    if let Ok(creator) = lock().and_then(|mut locked| locked.enter()) {
        creator.pin(Pin::Arguments, [plan.argument, Address::NULL]);
    }
    // SAFETY: the caller's promise, and `plan` outlives the thread's use of it.
    let error = unsafe {
        libc::pthread_create(id, attributes, launch, (&raw const plan).cast_mut().cast())
    };
    let mut launches = LAUNCHES.load(Acquire);
    while error == 0 && !plan.joined.load(Acquire) {
        futex::wait(&LAUNCHES, launches, None);
        launches = LAUNCHES.load(Acquire);
    }
    if let Some(creator) = Thread::current() {
        creator.unpin(Pin::Arguments);
    }
    error
}

/// `pthread_join`.
///
/// # Safety
/// As for `pthread_join`.
pub unsafe fn join(id: pthread_t, result: *mut *mut c_void) -> c_int {
    // The caller's stack has to be a root before the result lands on it.
    let serial = lock().ok().and_then(|mut locked| {
        let _ = locked.enter();
        locked.parts().ok()?.members.results.serial_of(Address(id as usize))
    });
    // SAFETY: the caller's promise.
    let error = unsafe { libc::pthread_join(id, result) };
    if let (0, Some(serial), Ok(mut locked)) = (error, serial, lock())
        && let Ok(parts) = locked.parts()
    {
        parts.members.results.forget(Address(id as usize), serial);
    }
    error
}
