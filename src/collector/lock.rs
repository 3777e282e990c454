//! The heap's lock, and the few things that can be reached without it.
//!
//! While a thread holds the lock its fast path is closed and its callback slot is set. So a `trace`
//! or `drop` callback that calls back into the library gets an error, not a deadlock.

use super::{Error, Event, Hooks, Region, stats, succession, timeline::Timeline};
use crate::heap::{Heap, Index};
use crate::options::Options;
use crate::os::glibc::loader_lock;
use crate::os::{Guard, Lock, ThreadId, slots};
use crate::roots::{REGISTRY, Registry};
use crate::threads::Thread;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

/// What outlasts regions. The region itself is boxed, because globals are roots.
pub struct State {
    /// As the program has set them. A region works from a copy that the environment overrides.
    pub options: Options,
    pub hooks: Hooks,
    pub region: Option<Box<Region>>,
    pub(super) environment_checked: bool,
    pub(super) timeline: Option<Timeline>,
}

// SAFETY: the pointers in a region are to memory that any thread may use under the lock.
unsafe impl Send for State {}

pub(super) static STATE: Lock<State> = Lock::new(State {
    options: Options::DEFAULT,
    hooks: Hooks::NONE,
    region: None,
    environment_checked: false,
    timeline: None,
});

static HEAP: AtomicPtr<Heap> = AtomicPtr::new(std::ptr::null_mut());

pub struct Locked(ManuallyDrop<Guard<'static, State>>);

#[inline]
pub fn lock() -> Result<Locked, Error> {
    if slots::CALLBACK.get() != 0 {
        return Err(Error::Reentered);
    }
    succession::ensure(take_over)?;
    close_fast_path();
    Ok(Locked(ManuallyDrop::new(STATE.lock())))
}

#[inline]
fn close_fast_path() {
    slots::CALLBACK.set(slots::IN_LOCK);
    slots::RUNS.set(0);
}

/// Makes the heap of an ancestor this process's, unless it was copied in the midst of a change.
fn take_over() -> bool {
    let Some(state) = REGISTRY.lock_in_child().and_then(|_| STATE.lock_in_child()) else {
        return false;
    };
    close_fast_path();
    let mut locked = Locked(ManuallyDrop::new(state));
    loader_lock::recover_in_child();
    Thread::current().inspect(|thread| thread.id.set(ThreadId::current()));
    locked.timeline = None;
    locked.region().into_iter().for_each(Region::become_child);
    true
}

impl Locked {
    /// Takes back a lock that was given up with `mem::forget`.
    ///
    /// # Safety
    /// The calling thread holds the lock, and has no other `Locked`.
    pub unsafe fn resume() -> Self {
        // SAFETY: the caller's promise.
        Self(ManuallyDrop::new(unsafe { STATE.resume_guard() }))
    }

    #[inline]
    pub fn region(&mut self) -> Result<&mut Region, Error> {
        self.region.as_deref_mut().ok_or(Error::NoRegion)
    }

    pub(super) fn set_region(&mut self, region: Option<Box<Region>>) {
        HEAP.store(std::ptr::null_mut(), Release);
        self.region = region;
        if let Some(region) = &self.region {
            HEAP.store(std::ptr::from_ref(&region.heap).cast_mut(), Release);
        }
    }
}

impl Deref for Locked {
    type Target = State;

    #[inline]
    fn deref(&self) -> &State {
        &self.0
    }
}

impl DerefMut for Locked {
    #[inline]
    fn deref_mut(&mut self) -> &mut State {
        &mut self.0
    }
}

impl Drop for Locked {
    #[inline]
    fn drop(&mut self) {
        if let Some(region) = &mut self.region {
            stats::publish_heap(&region.heap);
            let size = region.heap.resident_bytes();
            if std::mem::replace(&mut region.announced_size, size) != size {
                region.hooks.announce(Event::Resized);
            }
        }
        // SAFETY: the guard isn't used again.
        unsafe { ManuallyDrop::drop(&mut self.0) };
        slots::CALLBACK.set(0);
        if let Some(thread) = Thread::current() {
            thread.open_fast_path();
        }
    }
}

/// The open region's index. See [`Index`] for when it may be used.
#[inline(always)]
pub(super) fn open_index() -> Option<&'static Index> {
    // SAFETY: the index lasts until the last `gc_end`, which no use of the heap may overlap.
    unsafe { Heap::index_at(NonNull::new(HEAP.load(Acquire))?) }.into()
}

/// The open region's heap, for a callback to look at.
///
/// # Safety
/// The lock is held by the calling thread or on its behalf, for as long as the result is used.
pub unsafe fn locked_heap<'a>() -> Option<&'a Heap> {
    // SAFETY: the caller's promise.
    unsafe { HEAP.load(Acquire).as_ref() }
}

/// Lends out the open region's index, also to callbacks. Only `heap=list` needs the lock for it.
#[inline]
pub fn with_index<T>(read: impl FnOnce(&Index) -> T) -> Option<T> {
    let index = open_index()?;
    // Inside a callback the lock is refused, but is held by this thread or on its behalf.
    let locked = index.blocks().is_none().then(lock);
    (!matches!(locked, Some(Err(Error::Torn)))).then(|| read(index))
}

/// Lends out the registered roots, except during a pause, when the collector has them.
pub fn with_registry<T>(change: impl FnOnce(&mut Registry) -> T) -> Result<T, Error> {
    match slots::CALLBACK.get() {
        0 => succession::ensure(take_over)?,
        slots::IN_PAUSE | slots::IN_FORK => return Err(Error::Reentered),
        _ => {}
    }
    Ok(change(&mut REGISTRY.lock()))
}
