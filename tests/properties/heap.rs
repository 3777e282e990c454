//! The collector's C interface in terms of plain addresses, with a log of its callbacks.
//!
//! Every method of `Heap` that touches an object first checks that the collector still has it, so
//! a wrongly freed object fails an assertion and is never read or written.

use crate::model::{Id, Kind, ROOT_COUNT};
use std::ffi::{CString, c_void};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::{mem, ptr, slice};
use tidemark::*;

pub const WORD: usize = size_of::<usize>();

/// A typed object starts with this many pointers. The next word is its `Id` inverted, for `drop`.
pub const TRACED_WORDS: usize = 4;

#[derive(Clone, Copy, PartialEq)]
pub enum Roots {
    Precise,
    Conservative,
}

#[derive(Debug)]
pub enum Callback {
    Finalized(Id, Vec<u8>),
    Dropped(Id),
}

/// Registered when roots are precise, and otherwise found as a global variable.
static ROOTS: [AtomicUsize; ROOT_COUNT] = [const { AtomicUsize::new(0) }; ROOT_COUNT];
static CALLBACKS: Mutex<Vec<Callback>> = Mutex::new(Vec::new());

/// Indexed by whether the type is self-contained.
static TYPES: LazyLock<[gc_type; 2]> = LazyLock::new(|| {
    // SAFETY: the name is a C string, and the callbacks suit the layout of typed objects.
    [0, GC_TYPE_SELF_CONTAINED].map(|flags| unsafe {
        gc_register_type(c"record".as_ptr(), Some(trace), Some(log_drop), flags)
    })
});

unsafe extern "C" fn trace(object: *mut c_void, visitor: *mut gc_visitor) {
    for word in 0..TRACED_WORDS {
        // SAFETY: a typed object is longer than its traced words.
        unsafe { gc_visit(visitor, object.cast::<*const c_void>().add(word).read_volatile()) };
    }
}

unsafe extern "C" fn log_drop(object: *mut c_void) {
    // SAFETY: a typed object has its id in this word.
    let id = unsafe { !object.cast::<usize>().add(TRACED_WORDS).read() };
    CALLBACKS.lock().unwrap().push(Callback::Dropped(id));
}

unsafe extern "C" fn log_finalizer(object: *mut c_void, id: *mut c_void) {
    // SAFETY: a finalizer's object is still allocated.
    let bytes = unsafe { slice::from_raw_parts(object.cast::<u8>(), gc_size(object)) };
    let callback = Callback::Finalized(id as Id, bytes.to_vec());
    CALLBACKS.lock().unwrap().push(callback);
}

pub fn take_callbacks() -> Vec<Callback> {
    mem::take(&mut CALLBACKS.lock().unwrap())
}

fn allocated<T>(pointer: *mut T) -> usize {
    assert!(!pointer.is_null(), "an allocation failed");
    pointer as usize
}

/// The process has one heap, so tests take turns with it.
pub struct Turn(#[expect(dead_code, reason = "held for its lock")] MutexGuard<'static, ()>);

impl Turn {
    pub fn wait() -> Turn {
        static TURN: Mutex<()> = Mutex::new(());
        Turn(TURN.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// An open region.
pub struct Heap(());

impl Heap {
    pub fn begin(_: &Turn, roots: Roots, options: &str) -> Heap {
        let mode = match roots {
            Roots::Precise => "roots=precise",
            Roots::Conservative => "roots=conservative",
        };
        for option in options.split(',').chain([mode]) {
            let (name, value) = option.split_once('=').unwrap();
            let [name, value] = [name, value].map(|text| CString::new(text).unwrap());
            // SAFETY: both are C strings.
            assert_eq!(unsafe { gc_set_option(name.as_ptr(), value.as_ptr()) }, 0);
        }
        take_callbacks();
        gc_begin();
        for root in &ROOTS {
            root.store(0, Relaxed);
            if roots == Roots::Precise {
                // SAFETY: the slot is static.
                assert_eq!(unsafe { gc_add_root(root.as_ptr().cast()) }, 0);
            }
        }
        Heap(())
    }

    fn object<T>(&self, address: usize) -> *mut T {
        let base = gc_base(address as *const c_void) as usize;
        assert_eq!(base, address, "a reachable object was freed");
        address as *mut T
    }

    pub fn allocate(&self, kind: Kind, size: usize) -> usize {
        allocated(match kind {
            Kind::Scanned => gc_malloc(size),
            Kind::Atomic => gc_malloc_atomic(size),
            Kind::Uncollectable => gc_malloc_uncollectable(size),
            Kind::Typed { self_contained } => gc_malloc_typed(TYPES[self_contained as usize], size),
            Kind::Weak | Kind::Ephemeron => unreachable!("these have their own constructors"),
        })
    }

    pub fn new_weak(&self, target: usize) -> usize {
        allocated(gc_weak_new(self.object(target)))
    }

    pub fn new_ephemeron(&self, key: usize, value: usize) -> usize {
        allocated(gc_ephemeron_new(self.object(key), self.object(value)))
    }

    /// The key and the value, as addresses. A weak reference has no value.
    pub fn read_weak(&self, kind: Kind, address: usize) -> (usize, usize) {
        // SAFETY: the object is allocated, and of this kind.
        let (key, value) = unsafe {
            if kind == Kind::Weak {
                (gc_weak_get(self.object(address)), ptr::null_mut())
            } else {
                let ephemeron = self.object(address);
                (gc_ephemeron_key(ephemeron), gc_ephemeron_value(ephemeron))
            }
        };
        (key as usize, value as usize)
    }

    pub fn reallocate(&self, address: usize, size: usize) -> usize {
        // SAFETY: the object is allocated, and the driver forgets its old address.
        allocated(unsafe { gc_realloc(self.object(address), size) })
    }

    pub fn free(&self, address: usize) {
        // SAFETY: as for `reallocate`.
        unsafe { gc_free(self.object(address)) }
    }

    pub fn set_finalizer(&self, address: usize, id: Id, on: bool) {
        let finalizer = on.then_some(log_finalizer as _);
        // SAFETY: the finalizer takes its data as a number.
        let result = unsafe { gc_set_finalizer(self.object(address), finalizer, id as _) };
        assert_eq!(result, 0);
    }

    pub fn set_root(&self, index: usize, pointer: usize) {
        ROOTS[index].store(pointer, Relaxed);
    }

    pub fn bytes(&self, address: usize, length: usize) -> &[u8] {
        let object = self.object(address);
        assert!(gc_size(object) >= length);
        // SAFETY: the object is allocated and that long, and nothing else writes to it.
        unsafe { slice::from_raw_parts(object.cast(), length) }
    }

    pub fn write(&self, address: usize, offset: usize, bytes: &[u8]) {
        let object = self.object(address);
        assert!(gc_size(object) >= offset + bytes.len());
        // SAFETY: the object is allocated and that long.
        unsafe { ptr::copy(bytes.as_ptr(), object.cast::<u8>().add(offset), bytes.len()) }
    }

    /// Collects, and returns the number of live objects.
    pub fn collect(&self) -> usize {
        gc_collect();
        gc_stat(mem::MaybeUninit::new(gc_stat_id::GC_STAT_LIVE_OBJECTS)) as usize
    }

    pub fn forked_collections(&self) -> u64 {
        gc_stat(mem::MaybeUninit::new(gc_stat_id::GC_STAT_FORKED_COLLECTIONS))
    }
}

impl Drop for Heap {
    fn drop(&mut self) {
        gc_end();
    }
}
