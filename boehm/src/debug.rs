//! The allocators that the macros of `gc.h` call under `GC_DEBUG`.

use crate::allocation::{GC_free, or_failure, try_allocate, try_reallocate};
use crate::debug_objects::{self, Site};
use crate::start::GC_register_displacement;
use crate::variable::variables;
use crate::{forward, kinds};
use libc::{c_char, c_int, c_void};
use std::ptr;
use tidemark::embed::{Address, KindId, Request, describe};

// What is known about a debug object is kept outside it.
variables! {
    extern GC_debug_header_size: usize = 0 => GC_get_debug_header_size;
}

#[inline(always)]
pub fn allocate(kind: KindId, size: usize, site: Site) -> *mut c_void {
    let object = try_allocate(Request::new(kind, debug_objects::room_for(kind, size)));
    or_failure(object.inspect(|&object| debug_objects::adopt(object, size, site)), size)
}

macro_rules! debug_allocators {
    ($($($name:ident),+ => $kind:expr;)+) => {$($(
        #[unsafe(no_mangle)]
        extern "C" fn $name(size: usize, file: Address, line: c_int) -> *mut c_void {
            allocate($kind, size, Site { file, line })
        }
    )+)+};
}

debug_allocators! {
    GC_debug_malloc, GC_debug_malloc_ignore_off_page, GC_debug_malloc_stubborn => KindId::PLAIN;
    GC_debug_malloc_atomic, GC_debug_malloc_atomic_ignore_off_page => KindId::ATOMIC;
    GC_debug_malloc_uncollectable => KindId::UNCOLLECTABLE;
    GC_debug_malloc_atomic_uncollectable => kinds::atomic_uncollectable();
}

#[unsafe(no_mangle)]
extern "C" fn GC_debug_malloc_replacement(size: usize) -> *mut c_void {
    allocate(KindId::PLAIN, size, Site::UNKNOWN)
}

#[unsafe(no_mangle)]
extern "C" fn GC_debug_generic_or_special_malloc(
    size: usize,
    kind: c_int,
    file: Address,
    line: c_int,
) -> *mut c_void {
    allocate(kinds::from_number(kind), size, Site { file, line })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_debug_strdup(
    text: *const c_char,
    file: Address,
    line: c_int,
) -> *mut c_char {
    if text.is_null() {
        return ptr::null_mut();
    }
    // SAFETY: the caller gave a string, and no string is longer than the limit.
    unsafe { GC_debug_strndup(text, isize::MAX as usize, file, line) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_debug_strndup(
    text: *const c_char,
    most: usize,
    file: Address,
    line: c_int,
) -> *mut c_char {
    // SAFETY: the caller gave a string, and the copy has room for its first `len` bytes and a NUL.
    unsafe {
        let len = libc::strnlen(text, most);
        let copy = allocate(KindId::ATOMIC, len + 1, Site { file, line }).cast::<c_char>();
        if !copy.is_null() {
            copy.copy_from_nonoverlapping(text, len);
            copy.add(len).write(0);
        }
        copy
    }
}

/// Resizes any object to a size that isn't zero. A debug object stays one, and gets the new site if
/// there is one.
#[inline(always)]
pub fn reallocate(object: *mut c_void, size: usize, site: Option<Site>) -> *mut c_void {
    let object = Address::of(object);
    let Some(old) = debug_objects::release(object) else {
        return or_failure(try_reallocate(object, size), size);
    };
    let room = describe(object, |_, object| debug_objects::room_for(object.entry().kind, size));
    let result = try_reallocate(object, room.unwrap_or(size));
    match result {
        Ok(resized) => debug_objects::adopt(resized, size, site.unwrap_or(old.site)),
        Err(_) => debug_objects::adopt(object, old.size, old.site),
    }
    or_failure(result, size)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_debug_realloc(
    object: *mut c_void,
    size: usize,
    file: Address,
    line: c_int,
) -> *mut c_void {
    if object.is_null() {
        allocate(KindId::PLAIN, size, Site { file, line })
    } else if size == 0 {
        // SAFETY: the caller is done with the object.
        unsafe { GC_free(object) };
        ptr::null_mut()
    } else {
        reallocate(object, size, Some(Site { file, line }))
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_debug_realloc_replacement(object: *mut c_void, size: usize) -> *mut c_void {
    // SAFETY: both functions ask the same of their caller.
    unsafe { GC_debug_realloc(object, size, Address::NULL, 0) }
}

forward! {
    GC_debug_free => GC_free(object: *mut c_void) -> ();
}

#[unsafe(no_mangle)]
extern "C" fn GC_debug_register_displacement(offset: usize) {
    GC_register_displacement(offset);
}
