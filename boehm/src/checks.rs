//! Checks of pointer arithmetic. One that fails calls a handler, which aborts unless the program
//! has replaced it.

use crate::WORD;
use crate::errors::fatal;
use crate::objects::GC_base;
use crate::start::GC_all_interior_pointers;
use crate::variable::variables;
use libc::c_void;
use tidemark::embed::{Address, DISPLACEMENTS};

type Handler = unsafe extern "C" fn(pointer: *mut c_void);
type PairHandler = unsafe extern "C" fn(moved: *mut c_void, original: *mut c_void);

variables! {
    extern GC_same_obj_print_proc: Option<PairHandler> = Some(left_its_object);
    extern GC_is_valid_displacement_print_proc: Option<Handler> = Some(keeps_nothing_alive);
    extern GC_is_visible_print_proc: Option<Handler> = Some(is_hidden);
}

extern "C" fn left_its_object(moved: *mut c_void, original: *mut c_void) {
    fatal(format_args!("GC_same_obj: {moved:?} and {original:?} are not in one object"));
}

extern "C" fn keeps_nothing_alive(pointer: *mut c_void) {
    fatal(format_args!("GC_is_valid_displacement: {pointer:?} keeps no object alive"));
}

extern "C" fn is_hidden(slot: *mut c_void) {
    fatal(format_args!("GC_is_visible: the collector can't see a pointer at {slot:?}"));
}

#[unsafe(no_mangle)]
extern "C" fn GC_same_obj(moved: *mut c_void, original: *mut c_void) -> *mut c_void {
    if GC_base(moved) != GC_base(original)
        && let Some(tell) = GC_same_obj_print_proc.get()
    {
        // SAFETY: the program gave the handler.
        unsafe { tell(moved, original) };
    }
    moved
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_valid_displacement(pointer: *mut c_void) -> *mut c_void {
    let base = GC_base(pointer);
    let counts = || DISPLACEMENTS.allow(Address::of(pointer) - Address::of(base));
    if GC_all_interior_pointers.get() == 0
        && !base.is_null()
        && !counts()
        && let Some(tell) = GC_is_valid_displacement_print_proc.get()
    {
        // SAFETY: the program gave the handler.
        unsafe { tell(pointer) };
    }
    pointer
}

/// Checks only that the slot is aligned. Like libgc with threads, the check can't tell a stack from
/// other memory.
#[unsafe(no_mangle)]
extern "C" fn GC_is_visible(slot: *mut c_void) -> *mut c_void {
    if !slot.addr().is_multiple_of(WORD)
        && let Some(tell) = GC_is_visible_print_proc.get()
    {
        // SAFETY: the program gave the handler.
        unsafe { tell(slot) };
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
