//! Allocating, resizing, freeing and asking about objects.

use super::{or_complain, pointer};
use crate::collector::calls::objects::describe;
use crate::collector::calls::{allocation, by_hand};
use crate::collector::with_index;
use crate::heap::{GRANULE, KindId, Request, allocate_fast};
use crate::os::{self, Address, slots};
use libc::{c_char, c_void};
use std::ptr;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

#[inline(always)]
pub(super) fn allocate(call: &'static &str, kind: KindId, size: usize) -> *mut c_void {
    match allocate_fast(kind, size) {
        Some(object) => object.as_ptr(),
        None => allocate_nearby(size, kind, call),
    }
}

/// `size` comes first because it is in that register already.
#[inline(never)]
extern "C" fn allocate_nearby(size: usize, kind: KindId, call: &&str) -> *mut c_void {
    allocation::allocate_nearby(kind, size)
        .map_or_else(|| allocate_slowly(size, kind, call), Address::as_ptr)
}

#[inline(never)]
extern "C" fn allocate_slowly(size: usize, kind: KindId, call: &&str) -> *mut c_void {
    match allocation::allocate(Request::new(kind, size)) {
        Ok(object) => object.as_ptr(),
        failure => pointer(call, failure),
    }
}

/// For this header's own use: where `GC_INLINE` finds the thread's runs, or 0 for nowhere.
#[unsafe(no_mangle)]
#[allow(non_upper_case_globals)]
pub static mut gc_inline_slot_: libc::ptrdiff_t = 0;

/// Lets `GC_INLINE` allocate, if the open region's objects are laid out as it expects.
pub(super) fn offer_inline_allocation() {
    let slot = with_index(|index| index.suits_inline_allocation()).filter(|&suits| suits);
    // SAFETY: the library touches the word only here, and programs only read it.
    let word = unsafe { AtomicIsize::from_ptr(&raw mut gc_inline_slot_) };
    word.store(slot.map_or(0, |_| slots::RUNS.offset()), Relaxed);
}

/// Allocates zeroed memory, aligned to 16 bytes, that is scanned for pointers. It may collect.
///
/// Like every allocator here, it gives a unique object for size 0, and NULL with `ENOMEM` if there
/// is no memory even after a full collection.
///
/// cbindgen:prefix=GC_FRESH_ GC_SIZED_(1)
#[unsafe(no_mangle)]
pub extern "C" fn gc_malloc(size: usize) -> *mut c_void {
    allocate(&"gc_malloc", KindId::PLAIN, size)
}

/// Allocates memory that is never scanned and not zeroed: for text, numbers and pixels.
///
/// cbindgen:prefix=GC_FRESH_ GC_SIZED_(1)
#[unsafe(no_mangle)]
pub extern "C" fn gc_malloc_atomic(size: usize) -> *mut c_void {
    allocate(&"gc_malloc_atomic", KindId::ATOMIC, size)
}

/// Like `gc_malloc`, but the object is a root until `gc_free`.
///
/// cbindgen:prefix=GC_SIZED_(1)
#[unsafe(no_mangle)]
pub extern "C" fn gc_malloc_uncollectable(size: usize) -> *mut c_void {
    allocate(&"gc_malloc_uncollectable", KindId::UNCOLLECTABLE, size)
}

/// `gc_malloc` of `count` times `size` bytes, or NULL with `ENOMEM` if that overflows.
///
/// cbindgen:prefix=GC_FRESH_ GC_COUNTED_(1, 2)
#[unsafe(no_mangle)]
pub extern "C" fn gc_calloc(count: usize, size: usize) -> *mut c_void {
    allocate(&"gc_calloc", KindId::PLAIN, count.saturating_mul(size))
}

/// Resizes an object, which keeps its kind and its finalizer. Growth is zeroed unless the object is
/// atomic. If the object moves, the old one is freed; on failure it stays as it was. With NULL this
/// is `gc_malloc`.
///
/// cbindgen:prefix=GC_SIZED_(2)
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_realloc(object: *mut c_void, size: usize) -> *mut c_void {
    if object.is_null() {
        return allocate(&"gc_realloc", KindId::PLAIN, size);
    }
    pointer("gc_realloc", by_hand::reallocate(Address::of(object), size))
}

/// `gc_malloc` with a stricter alignment, which must be a power of two (else `EINVAL`).
///
/// cbindgen:prefix=GC_FRESH_ GC_SIZED_(2)
#[unsafe(no_mangle)]
pub extern "C" fn gc_aligned_alloc(alignment: usize, size: usize) -> *mut c_void {
    if !alignment.is_power_of_two() {
        os::set_errno(libc::EINVAL);
        return ptr::null_mut();
    }
    let request = Request { kind: KindId::PLAIN, size, alignment: alignment.max(GRANULE) };
    pointer("gc_aligned_alloc", allocation::allocate(request))
}

/// Copies a string into an atomic object. NULL gives NULL, with `EINVAL`.
///
/// cbindgen:prefix=GC_FRESH_
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_strdup(text: *const c_char) -> *mut c_char {
    if text.is_null() {
        os::set_errno(libc::EINVAL);
        return ptr::null_mut();
    }
    // SAFETY: the caller passes a string, and the copy has room for it.
    unsafe {
        let size = libc::strlen(text) + 1;
        let (request, held) =
            (Request::new(KindId::ATOMIC, size), [Address::of(text), Address::NULL]);
        let copy = match allocate_fast(KindId::ATOMIC, size) {
            Some(copy) => Ok(copy),
            None => allocation::allocate_holding(request, held),
        };
        pointer("gc_strdup", copy.inspect(|copy| text.copy_to_nonoverlapping(copy.as_ptr(), size)))
    }
}

/// Frees an object now, which is never required. Its `drop` runs, its finalizer is cancelled, and
/// weak references to it are cleared. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_free(object: *mut c_void) {
    if !object.is_null() {
        or_complain("gc_free", by_hand::free(Address::of(object)));
    }
}

/// The start of the object that `pointer` points into, or NULL if there is none.
#[unsafe(no_mangle)]
pub extern "C" fn gc_base(pointer: *const c_void) -> *mut c_void {
    describe(Address::of(pointer), |_, object| object.start()).unwrap_or_default().as_ptr()
}

/// The usable size of an object, which is at least the size asked for, or 0 if there is no object.
/// The compiler knows only the size asked for, so under `_FORTIFY_SOURCE` claim the rest with
/// `gc_realloc` before using it.
#[unsafe(no_mangle)]
pub extern "C" fn gc_size(object: *const c_void) -> usize {
    describe(Address::of(object), |index, object| index.usable_size(object)).unwrap_or(0)
}
