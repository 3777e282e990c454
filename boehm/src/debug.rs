//! What the macros of `gc.h` call under `GC_DEBUG`.
//!
//! Objects get no header here: overruns are Valgrind's to find, for which the core switches to one
//! `malloc` per object. So most of these are the plain functions, which never look at the file and
//! line that follow their arguments.

use crate::allocation::{GC_free, GC_realloc, GC_strdup, GC_strndup, allocators};
use crate::errors::fatal;
use crate::objects::GC_base;
use crate::start::{GC_all_interior_pointers, GC_register_displacement};
use crate::{WORD, forward, kinds};
use libc::{c_char, c_void};
use tidemark::embed::{Address, DISPLACEMENTS, KindId};

allocators! {
    GC_debug_malloc, GC_debug_malloc_ignore_off_page, GC_debug_malloc_replacement => KindId::PLAIN;
    GC_debug_malloc_atomic, GC_debug_malloc_atomic_ignore_off_page => KindId::ATOMIC;
    GC_debug_malloc_uncollectable => KindId::UNCOLLECTABLE;
    GC_debug_malloc_atomic_uncollectable => kinds::atomic_uncollectable();
}

forward! {
    GC_debug_free => GC_free(object: *mut c_void) -> ();
    GC_debug_realloc => GC_realloc(object: *mut c_void, size: usize) -> *mut c_void;
    GC_debug_realloc_replacement => GC_realloc(object: *mut c_void, size: usize) -> *mut c_void;
    GC_debug_strdup => GC_strdup(text: *const c_char) -> *mut c_char;
    GC_debug_strndup => GC_strndup(text: *const c_char, most: usize) -> *mut c_char;
}

#[unsafe(no_mangle)]
extern "C" fn GC_debug_register_displacement(offset: usize) {
    GC_register_displacement(offset);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_debug_header_size() -> usize {
    0
}

#[unsafe(no_mangle)]
extern "C" fn GC_same_obj(moved: *mut c_void, original: *mut c_void) -> *mut c_void {
    if GC_base(moved) != GC_base(original) {
        fatal(format_args!("GC_same_obj: {moved:?} and {original:?} are not in one object"));
    }
    moved
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_valid_displacement(pointer: *mut c_void) -> *mut c_void {
    let base = GC_base(pointer);
    let counts = || DISPLACEMENTS.allow(Address::of(pointer) - Address::of(base));
    if GC_all_interior_pointers.get() == 0 && !base.is_null() && !counts() {
        fatal(format_args!("GC_is_valid_displacement: {pointer:?} keeps no object alive"));
    }
    pointer
}

/// Like libgc with threads, this can't tell a stack from other memory, and checks only alignment.
#[unsafe(no_mangle)]
extern "C" fn GC_is_visible(slot: *mut c_void) -> *mut c_void {
    if !slot.addr().is_multiple_of(WORD) {
        fatal(format_args!("GC_is_visible: the collector can't see a pointer at {slot:?}"));
    }
    slot
}

#[unsafe(no_mangle)]
extern "C" fn GC_pre_incr(pointer: &mut *mut c_void, bytes: isize) -> *mut c_void {
    *pointer = GC_is_valid_displacement(GC_same_obj(pointer.wrapping_byte_offset(bytes), *pointer));
    *pointer
}

#[unsafe(no_mangle)]
extern "C" fn GC_post_incr(pointer: &mut *mut c_void, bytes: isize) -> *mut c_void {
    GC_pre_incr(pointer, bytes).wrapping_byte_offset(bytes.wrapping_neg())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_debug_ptr_store_and_dirty(slot: *mut c_void, value: *mut c_void) {
    // SAFETY: the caller gave the slot.
    unsafe { GC_is_visible(slot).cast::<*mut c_void>().write(GC_is_valid_displacement(value)) }
}
