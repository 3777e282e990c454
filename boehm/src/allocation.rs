//! Making, resizing and freeing objects.

use crate::errors::{failed_allocation, report, warn_of};
use crate::sizes::whole_size;
use crate::{WORD, debug_objects, kinds, start};
use libc::{c_char, c_int, c_void};
use std::ptr;
use tidemark::embed::{self, Address, Error, KindId, Request, allocate_fast};

/// A list from `GC_malloc_many` holds about this many bytes. More would leave the processor's cache
/// before the program came to them, and would be kept alive for each size that the program has
/// stopped using.
const LIST_BYTES: usize = 4096;

#[inline(always)]
pub fn allocate(kind: KindId, size: usize) -> *mut c_void {
    match allocate_fast(kind, size) {
        Some(object) => object.as_ptr(),
        None => allocate_nearby(size, kind),
    }
}

/// Goes on where the fast path has failed. `size` comes first because it is in that register
/// already.
#[inline(never)]
extern "C" fn allocate_nearby(size: usize, kind: KindId) -> *mut c_void {
    embed::allocate_nearby(kind, size).map_or_else(|| allocate_slowly(size, kind), Address::as_ptr)
}

#[inline(never)]
extern "C" fn allocate_slowly(size: usize, kind: KindId) -> *mut c_void {
    or_failure(try_allocate(Request::new(kind, size)), size)
}

/// Allocates on the slow path. The function is inlined, like the core's, so that a checker's stacks
/// go on at the program's call.
#[inline(always)]
pub fn try_allocate(request: Request) -> Result<Address, Error> {
    start::prepare();
    embed::allocate(request)
}

#[inline]
pub fn or_failure(result: Result<Address, Error>, size: usize) -> *mut c_void {
    result.map_or_else(|error| failed_allocation(error, size), Address::as_ptr)
}

/// Exports one allocator under several names. The promise behind `ignore_off_page` isn't needed.
macro_rules! allocators {
    ($($($name:ident),+ => $kind:expr;)+) => {$($(
        #[unsafe(no_mangle)]
        extern "C" fn $name(size: usize) -> *mut c_void {
            $crate::allocation::allocate($kind, size)
        }
    )+)+};
}

allocators! {
    GC_malloc, GC_malloc_ignore_off_page, GC_malloc_stubborn => KindId::PLAIN;
    GC_malloc_atomic, GC_malloc_atomic_ignore_off_page => KindId::ATOMIC;
    GC_malloc_uncollectable => KindId::UNCOLLECTABLE;
    GC_malloc_atomic_uncollectable => kinds::atomic_uncollectable();
}

#[unsafe(no_mangle)]
extern "C" fn GC_memalign(alignment: usize, size: usize) -> *mut c_void {
    allocate_aligned(alignment, size)
}

#[inline(always)]
fn allocate_aligned(alignment: usize, size: usize) -> *mut c_void {
    let request = Request::new(KindId::PLAIN, size);
    let result = match alignment.max(request.alignment).checked_next_power_of_two() {
        Some(alignment) => try_allocate(Request { alignment, ..request }),
        None => Err(Error::OutOfMemory),
    };
    or_failure(result, size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_posix_memalign(
    out: *mut *mut c_void,
    alignment: usize,
    size: usize,
) -> c_int {
    if !alignment.is_power_of_two() || alignment < WORD {
        return libc::EINVAL;
    }
    let object = allocate_aligned(alignment, size);
    // SAFETY: the caller gave a place for the result.
    unsafe { out.write(object) };
    if object.is_null() { libc::ENOMEM } else { 0 }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_strdup(text: *const c_char) -> *mut c_char {
    // SAFETY: the caller gave a string, and no string is longer than the limit.
    if text.is_null() { ptr::null_mut() } else { unsafe { GC_strndup(text, isize::MAX as usize) } }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_strndup(text: *const c_char, most: usize) -> *mut c_char {
    // SAFETY: the caller gave a string, and the copy has room for its first `len` bytes and a NUL.
    unsafe {
        let len = libc::strnlen(text, most);
        let copy: *mut c_char = match allocate_fast(KindId::ATOMIC, len + 1) {
            Some(copy) => copy.as_ptr(),
            None => or_failure(try_allocate(Request::new(KindId::ATOMIC, len + 1)), len + 1).cast(),
        };
        if !copy.is_null() {
            copy.copy_from_nonoverlapping(text, len);
            copy.add(len).write(0);
        }
        copy
    }
}

/// Resizes an object, and keeps its spare byte, which `GC_size` has promised to the program. The
/// core does that only on its shortcut for small objects, and otherwise keeps just the usable
/// bytes.
#[inline(always)]
pub fn try_reallocate(object: Address, size: usize) -> Result<Address, Error> {
    start::prepare();
    if let Some(result) = embed::reallocate_cell(object, size) {
        return result;
    }
    let spare = embed::describe(object, |index, found| {
        let usable = index.usable_size(found);
        let is_kept = usable < size && usable < whole_size(usable);
        // SAFETY: the spare byte is part of the object.
        is_kept.then(|| (usable, unsafe { (found.start() + usable).as_ptr::<u8>().read() }))
    });
    let resized = embed::reallocate(object, size)?;
    if let Some((offset, byte)) = spare.flatten() {
        // SAFETY: the offset is less than the new size.
        unsafe { (resized + offset).as_ptr::<u8>().write(byte) };
    }
    Ok(resized)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn GC_free(object: *mut c_void) {
    if debug_objects::are_in_use() {
        debug_objects::release(Address::of(object));
    }
    if !object.is_null()
        && let Err(error) = embed::free(Address::of(object))
    {
        report(format_args!("GC_free: {error}"));
    }
}

/// Stores in `head` a list of new objects, each of which has the next in its first word. Stores
/// null if there is no memory.
///
/// Only the first object may cost a collection. The rest are chained and published with no pause in
/// between, since the next pointers in atomic objects keep nothing alive until the program can see
/// them.
#[inline]
unsafe fn allocate_list(kind: KindId, size: usize, head: Address) {
    let request = Request::new(kind, size.max(WORD));
    let first = try_allocate(request).inspect_err(|&error| warn_of(error)).unwrap_or_default();
    let wanted = if first.is_null() { 0 } else { LIST_BYTES / request.size };
    embed::with_spare_cells(kind, request.size, wanted, |cells| {
        let mut slot = head;
        for object in [first].into_iter().filter(|first| !first.is_null()).chain(cells) {
            // SAFETY: the slot is the caller's head, or the first word of a new object.
            unsafe { slot.store(object) };
            slot = object;
        }
        // SAFETY: the slot is the caller's head, or the first word of the last new object.
        unsafe { slot.store(Address::NULL) };
    });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_generic_malloc_many(size: usize, kind: c_int, head: *mut *mut c_void) {
    // SAFETY: the caller gave a place for the head.
    unsafe { allocate_list(kinds::from_number(kind), size, Address::of(head)) }
}

#[unsafe(no_mangle)]
extern "C" fn GC_malloc_many(size: usize) -> *mut c_void {
    let mut head = ptr::null_mut();
    // SAFETY: the head is a local variable.
    unsafe { allocate_list(KindId::PLAIN, size, Address::of(&raw mut head)) };
    head
}

#[unsafe(no_mangle)]
extern "C" fn GC_generic_malloc_uncollectable(size: usize, kind: c_int) -> *mut c_void {
    allocate(kinds::uncollectable(kinds::from_number(kind)), size)
}

macro_rules! allocators_by_number {
    ($($name:ident),+) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name(size: usize, kind: c_int) -> *mut c_void {
            allocate(kinds::from_number(kind), size)
        }
    )+};
}

allocators_by_number!(
    GC_generic_malloc,
    GC_generic_malloc_ignore_off_page,
    GC_generic_or_special_malloc,
    GC_malloc_kind,
    GC_malloc_kind_global
);
