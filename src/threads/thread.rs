//! A thread's record. The thread owns the record, which outlives a region that ends without the
//! thread, and goes when the thread leaves the heap or exits.

use super::Frame;
use super::handshake::Parking;
use crate::heap::Cache;
use crate::os::checkers::FakeStack;
use crate::os::glibc::home_stack::HomeStack;
use crate::os::glibc::thread_block::ThreadBlock;
use crate::os::memory::Mapping;
use crate::os::thread::CancellationHold;
use crate::os::{Address, OutOfMemory, Span, ThreadId, signal, slots};
use std::cell::{Cell, UnsafeCell};
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;

/// Other libraries' destructors may still use the heap, so the exit hook waits for this round of
/// them. glibc runs four, and AddressSanitizer takes the thread's fake stack away in the last.
const EXIT_ROUND: usize = 3;

/// Where a thread's live stack begins while it stands still.
#[derive(Clone, Copy, Default)]
pub struct Position {
    pub stack_pointer: Address,
    /// The alternate signal stack, if the thread is on it.
    pub alternate_stack: Option<Span>,
    pub fake_stack: FakeStack,
}

impl Position {
    /// Returns the position of the calling thread, whose registers are saved at or above
    /// `stack_pointer`.
    pub fn at(stack_pointer: Address) -> Self {
        let alternate_stack = signal::active_alternate_stack();
        Self { stack_pointer, alternate_stack, fake_stack: FakeStack::current() }
    }
}

/// The pointers that the library itself holds on a thread's behalf. Their objects must survive a
/// collection even when the stack is no root.
#[derive(Clone, Copy)]
pub enum Pin {
    /// The arguments of a call that allocates.
    Arguments,
    /// What the thread was started with.
    Start,
}

/// A thread's record, whose fields that thread changes. A collector reads them, updates `home`, and
/// retires the cache, only while the thread is parked. `id`, `member` and `depth` change only under
/// the heap's lock.
pub struct Thread {
    pub parking: Parking,
    cache: UnsafeCell<Cache>,
    pub position: Cell<Position>,
    pub id: Cell<ThreadId>,
    pub block: ThreadBlock,
    pub home: Cell<HomeStack>,
    pub frame: Cell<Option<Frame>>,
    /// The top of whatever stack the thread runs on, as an embedder has given it, or zero if none
    /// has.
    pub stack_base: AtomicUsize,
    pins: [Cell<[Address; 2]>; 2],
    pub member: Cell<bool>,
    /// How many of the thread's `gc_begin` calls are unmatched.
    pub depth: Cell<usize>,
    /// The thread joined the heap other than by `gc_begin`, so `gc_end` doesn't take it out.
    pub stays: Cell<bool>,
    /// The serial number that `gc_thread_create` gave the thread.
    pub serial: Cell<Option<u64>>,
    /// The thread has been summoned to collect, and may first allocate this many bytes.
    pub grace: Cell<usize>,
    pub cancellation: CancellationHold,
    exit_round: Cell<usize>,
}

// SAFETY: the comment on `Thread` says who may touch its fields, and when.
unsafe impl Sync for Thread {}

/// The memory of a record that no thread has. Mapping it anew would be a large part of what a
/// short-lived thread costs.
pub struct Vacancy {
    record: Mapping,
    cache: Cache,
}

impl Vacancy {
    pub fn new() -> Result<Self, OutOfMemory> {
        Ok(Self { record: Mapping::private(size_of::<Thread>())?, cache: Cache::new()? })
    }
}

struct ExitHook {
    key: libc::pthread_key_t,
    run: fn(),
}

static EXIT_HOOK: OnceLock<Option<ExitHook>> = OnceLock::new();

/// Names the function that runs in a thread which exits while it has a record.
pub fn set_exit_hook(run: fn()) {
    EXIT_HOOK.get_or_init(|| {
        let mut key = 0;
        // SAFETY: the destructor takes what `Thread::arm` stores under the key.
        let error = unsafe { libc::pthread_key_create(&mut key, Some(on_exit)) };
        (error == 0).then_some(ExitHook { key, run })
    });
}

fn exit_hook() -> Option<&'static ExitHook> {
    EXIT_HOOK.get()?.as_ref()
}

unsafe extern "C" fn on_exit(_: *mut c_void) {
    let (Some(thread), Some(hook)) = (Thread::current(), exit_hook()) else { return };
    // The thread may have been cancelled inside `gc_blocking`, and the other destructors may
    // allocate.
    thread.stop_blocking();
    thread.exit_round.set(thread.exit_round.get() + 1);
    if thread.exit_round.get() == EXIT_ROUND || Thread::arm(thread).is_err() {
        (hook.run)();
    }
}

/// This destructor deletes the exit hook's key, because after `dlclose` an exiting thread must not
/// call into the library.
#[used]
#[unsafe(link_section = ".fini_array")]
static ON_UNLOAD: extern "C" fn() = {
    extern "C" fn delete_key() {
        if let Some(hook) = exit_hook() {
            // SAFETY: the key is ours.
            unsafe { libc::pthread_key_delete(hook.key) };
        }
    }
    delete_key
};

impl Thread {
    #[inline(always)]
    pub fn current() -> Option<&'static Self> {
        // SAFETY: the slot is null or names the thread's record, which only `destroy` takes away.
        unsafe { (slots::THREAD.get() as *const Self).as_ref() }
    }

    /// The calling thread, if it is in the heap.
    #[inline(always)]
    pub fn current_member() -> Option<&'static Self> {
        Self::current().filter(|thread| thread.member.get())
    }

    /// The calling thread, if it may use its cache without the lock: it is neither in a callback
    /// nor inside `gc_blocking`.
    #[inline(always)]
    pub fn current_on_fast_path() -> Option<&'static Self> {
        Self::current().filter(|_| slots::RUNS.get() != 0)
    }

    /// Gives the calling thread a record. The record is mapped, not `malloc`ed, because it may
    /// outlive the last `gc_end`.
    pub fn create(Vacancy { record, cache }: Vacancy) -> Result<&'static Self, OutOfMemory> {
        let thread = Self {
            parking: Parking::default(),
            cache: UnsafeCell::new(cache),
            position: Cell::default(),
            id: Cell::new(ThreadId::current()),
            block: ThreadBlock::current(),
            home: Cell::new(HomeStack::current()),
            frame: Cell::new(None),
            stack_base: AtomicUsize::new(0),
            pins: Default::default(),
            member: Cell::new(false),
            depth: Cell::new(0),
            stays: Cell::new(false),
            serial: Cell::new(None),
            grace: Cell::new(0),
            cancellation: CancellationHold::default(),
            exit_round: Cell::new(0),
        };
        let record = ManuallyDrop::new(record).span().start.as_ptr::<Self>();
        // SAFETY: the mapping is unused, large enough and aligned.
        unsafe { record.write(thread) };
        slots::THREAD.set(record as usize);
        // Without a key, a collector finds out by itself that the thread has gone.
        let _ = Self::arm(record);
        Self::current().ok_or(OutOfMemory)
    }

    fn arm(record: *const Self) -> Result<(), ()> {
        // SAFETY: storing a value under a key has no preconditions.
        let error = unsafe { libc::pthread_setspecific(exit_hook().ok_or(())?.key, record.cast()) };
        if error == 0 { Ok(()) } else { Err(()) }
    }

    /// # Safety
    /// The record is in no world and won't be used again. It is the calling thread's, or that of a
    /// thread that no longer exists.
    pub unsafe fn destroy(&'static self) -> Vacancy {
        if self.is_current() {
            self.cancellation.release();
            slots::RUNS.set(0);
            slots::THREAD.set(0);
            let _ = Self::arm(std::ptr::null());
        }
        let record = Span::sized(Address::of(self), size_of::<Self>());
        // SAFETY: the caller's promise.
        unsafe { Vacancy { record: Mapping::adopt(record), cache: self.cache.get().read() } }
    }

    #[inline]
    pub fn is_current(&self) -> bool {
        slots::THREAD.get() == Address::of(self).0
    }

    #[inline]
    pub fn cache(&self) -> &Cache {
        // SAFETY: the only exclusive borrow is `with_cache`'s, which nothing can overlap.
        unsafe { &*self.cache.get() }
    }

    /// # Safety
    /// This is the calling thread's record, the thread holds the heap's lock, and `work` doesn't
    /// call [`Thread::cache`].
    pub unsafe fn with_cache<T>(&self, work: impl FnOnce(&mut Cache) -> T) -> T {
        // SAFETY: the caller's promise.
        work(unsafe { &mut *self.cache.get() })
    }

    /// Lets the calling thread, whose record this is, use the allocation fast path, if it may.
    #[inline]
    pub fn open_fast_path(&self) {
        if !self.parking.is_blocking() {
            slots::RUNS.set(self.cache().slot_value());
        }
    }

    /// Runs `work`, which is brief, and puts off a stop until it is done. Calls nest, since one of
    /// the program's signal handlers may make one in the middle of another.
    #[inline(always)]
    pub fn uninterrupted<T>(&self, work: impl FnOnce() -> T) -> T {
        self.parking.uninterrupted(&self.id, work)
    }

    /// Whether the calling thread, whose record this is, is inside [`Thread::uninterrupted`]. A
    /// signal handler that finds it there may find its cache half changed.
    #[inline(always)]
    pub fn is_uninterrupted(&self) -> bool {
        self.parking.is_uninterrupted()
    }

    /// Closes the calling thread's fast path, and parks the thread at `position`.
    pub(super) fn start_blocking(&self, position: Position) {
        slots::RUNS.set(0);
        self.position.set(position);
        self.parking.begin_blocking();
    }

    /// Ends `gc_blocking` for the calling thread, if it is inside that.
    pub fn stop_blocking(&self) {
        if self.parking.is_blocking() {
            self.parking.end_blocking();
            self.open_fast_path();
        }
    }

    pub fn pin(&self, pin: Pin, pointers: [Address; 2]) {
        self.pins[pin as usize].set(pointers);
    }

    /// Clears a pin, and returns the pointers that it held.
    pub fn unpin(&self, pin: Pin) -> [Address; 2] {
        self.pins[pin as usize].take()
    }

    pub fn unpin_all(&self) {
        self.pins.iter().for_each(|pin| pin.set(Default::default()));
    }

    pub fn pinned(&self) -> impl Iterator<Item = Address> {
        self.pins.iter().flat_map(Cell::get)
    }
}
