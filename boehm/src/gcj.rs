//! Objects whose first word points at a table with their descriptor in its second word.

use crate::allocation::allocate;
use crate::debug_objects::Site;
use crate::descriptor::{Descriptor, MarkProcedure, set_procedure};
use crate::variable::variables;
use crate::{WORD, debug, kinds, start};
use libc::{c_int, c_void};
use std::sync::Once;
use tidemark::embed::Address;

/// What the mark procedure of debug objects is given.
const DEBUG_ENVIRONMENT: usize = 1;

variables! {
    extern GC_gcj_kind: c_int = 0;
    extern GC_gcj_debug_kind: c_int = 0;
}

#[unsafe(no_mangle)]
extern "C" fn GC_init_gcj_malloc(number: c_int, mark: Option<MarkProcedure>) {
    static DONE: Once = Once::new();
    start::prepare();
    DONE.call_once(|| {
        let new_kind =
            |descriptor| kinds::with_descriptor(descriptor, false, true).number() as c_int;
        GC_gcj_kind.set(new_kind(Descriptor::in_class(WORD)));
        GC_gcj_debug_kind.set(new_kind(set_procedure(number as usize, mark, DEBUG_ENVIRONMENT)));
    });
}

/// # Safety
/// `object` is null, or a new object of at least one word.
unsafe fn with_table(object: *mut c_void, table: *mut c_void) -> *mut c_void {
    if !object.is_null() {
        // SAFETY: the caller's promise.
        unsafe { object.cast::<*mut c_void>().write_volatile(table) };
    }
    object
}

#[unsafe(no_mangle)]
extern "C" fn GC_gcj_malloc(size: usize, table: *mut c_void) -> *mut c_void {
    // SAFETY: the object is new and long enough.
    unsafe { with_table(allocate(kinds::from_number(GC_gcj_kind.get()), size.max(WORD)), table) }
}

#[unsafe(no_mangle)]
extern "C" fn GC_gcj_malloc_ignore_off_page(size: usize, table: *mut c_void) -> *mut c_void {
    GC_gcj_malloc(size, table)
}

#[unsafe(no_mangle)]
extern "C" fn GC_debug_gcj_malloc(
    size: usize,
    table: *mut c_void,
    file: Address,
    line: c_int,
) -> *mut c_void {
    let kind = kinds::from_number(GC_gcj_debug_kind.get());
    // SAFETY: the object is new and long enough.
    unsafe { with_table(debug::allocate(kind, size.max(WORD), Site { file, line }), table) }
}
