//! Creating and joining threads so that the argument and the result stay alive in between, when
//! only libc's own memory holds them.

use super::lock;
use crate::heap::{AddressMap, Sink};
use crate::os::glibc::thread_block::RESULT_WORDS;
use crate::os::{Address, futex, thread};
use crate::threads::{Pin, Thread};
use libc::{c_int, c_void, pthread_attr_t, pthread_t};
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

pub type StartFn = unsafe extern "C" fn(*mut c_void) -> *mut c_void;

/// The results of created threads that haven't been joined.
#[derive(Default)]
pub struct Results {
    by_thread: AddressMap<Unjoined>,
    next_serial: u64,
}

struct Unjoined {
    /// Tells a thread from a later one that reuses its id.
    serial: u64,
    words: [Address; RESULT_WORDS],
}

fn own_id() -> Address {
    // SAFETY: the call has no arguments.
    Address(unsafe { libc::pthread_self() } as usize)
}

impl Results {
    fn expect(&mut self, thread: &Thread) {
        if self.by_thread.try_reserve(1).is_ok() {
            self.by_thread
                .insert(own_id(), Unjoined { serial: self.next_serial, words: Default::default() });
        }
        thread.serial.set(Some(self.next_serial));
        self.next_serial += 1;
    }

    /// Saves the result of the calling thread, which is exiting.
    pub(super) fn keep(&mut self, thread: &Thread) {
        if thread.serial.get().is_none() || thread::is_detached() {
            self.by_thread.remove(&own_id());
        } else if let Some(unjoined) = self.by_thread.get_mut(&own_id()) {
            unjoined.words = thread.block.result_words();
        }
    }

    pub(super) fn scan(&self, threads: &[&Thread], sink: &mut dyn Sink) {
        // A thread that is running its destructors has returned, but hasn't left yet.
        let exiting = threads.iter().filter(|thread| thread.serial.get().is_some());
        let exiting = exiting.flat_map(|thread| thread.block.result_words());
        let exited = self.by_thread.values().flat_map(|unjoined| unjoined.words);
        exiting.chain(exited).for_each(|word| sink.pointer(word));
    }
}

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
        && let Ok((region, thread)) = locked.enter()
    {
        region.hold(thread);
        region.results.expect(thread);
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
    let creator = lock().ok().and_then(|mut locked| Some(locked.enter().ok()?.1));
    creator.inspect(|creator| creator.pin(Pin::Arguments, [plan.argument, Address::NULL]));
    // SAFETY: the caller's promise, and `plan` outlives the thread's use of it.
    let error = unsafe {
        libc::pthread_create(id, attributes, launch, (&raw const plan).cast_mut().cast())
    };
    let mut launches = LAUNCHES.load(Acquire);
    while error == 0 && !plan.joined.load(Acquire) {
        futex::wait(&LAUNCHES, launches, None);
        launches = LAUNCHES.load(Acquire);
    }
    Thread::current().inspect(|creator| _ = creator.unpin(Pin::Arguments));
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
        Some(locked.region().ok()?.results.by_thread.get(&Address(id as usize))?.serial)
    });
    // SAFETY: the caller's promise.
    let error = unsafe { libc::pthread_join(id, result) };
    if let (0, Some(serial), Ok(mut locked)) = (error, serial, lock())
        && let Ok(region) = locked.region()
    {
        let unjoined = &mut region.results.by_thread;
        if unjoined.get(&Address(id as usize)).is_some_and(|entry| entry.serial == serial) {
            unjoined.remove(&Address(id as usize));
        }
    }
    error
}
