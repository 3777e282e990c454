//! `GC_realloc`, which takes plain and debug objects alike.

use crate::allocation::{GC_free, allocate, or_failure, try_reallocate};
use crate::{debug, debug_objects};
use libc::c_void;
use std::ptr;
use tidemark::embed::{Address, KindId};

#[unsafe(no_mangle)]
pub unsafe extern "C" fn GC_realloc(object: *mut c_void, size: usize) -> *mut c_void {
    if object.is_null() {
        return allocate(KindId::PLAIN, size);
    } else if size == 0 {
        // SAFETY: the caller is done with the object.
        unsafe { GC_free(object) };
        return ptr::null_mut();
    }
    if debug_objects::are_in_use() {
        return debug::reallocate(object, size, None);
    }
    or_failure(try_reallocate(Address::of(object), size), size)
}
