//! Questions about pointers and objects. They take no lock on the block heap.

use crate::sizes::whole_size;
use crate::start::GC_all_interior_pointers;
use crate::variable::variables;
use crate::{debug_objects, kinds};
use libc::{c_int, c_void};
use tidemark::embed::{Address, describe, rounded_size};

// Mark procedures use these bounds only to skip calls, so they can take in all of user space, and
// never have to change under a running marker.
variables! {
    extern GC_least_plausible_heap_addr: usize = 1 << 16;
    extern GC_greatest_plausible_heap_addr: usize = crate::ADDRESS_SPACE;
}

/// The largest size that libgc's table of sizes covers.
const LARGEST_MAPPED_SIZE: usize = 2048;

#[unsafe(no_mangle)]
pub extern "C" fn GC_base(pointer: *const c_void) -> *mut c_void {
    describe(Address::of(pointer), |_, object| object.start()).unwrap_or_default().as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_heap_ptr(pointer: *const c_void) -> c_int {
    (!GC_base(pointer).is_null()).into()
}

#[unsafe(no_mangle)]
pub extern "C" fn GC_size(object: *const c_void) -> usize {
    describe(Address::of(object), |index, object| {
        let usable = index.usable_size(object);
        debug_objects::sealed_size(object, usable).unwrap_or_else(|| whole_size(usable))
    })
    .unwrap_or(0)
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_size_map_at(size: c_int) -> usize {
    let spare = usize::from(GC_all_interior_pointers.get() != 0);
    match usize::try_from(size) {
        Ok(size @ ..=LARGEST_MAPPED_SIZE) => rounded_size((size + spare).max(1)),
        _ => usize::MAX,
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_kind_and_size(object: *const c_void, size: Option<&mut usize>) -> c_int {
    if let Some(size) = size {
        *size = GC_size(object);
    }
    describe(Address::of(object), |_, object| object.entry().kind).map_or(-1, kinds::to_number)
}
