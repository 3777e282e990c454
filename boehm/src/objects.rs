//! Questions about pointers and objects. They take no lock on the block heap.

use crate::kinds;
use crate::variable::variables;
use libc::{c_int, c_void};
use tidemark::embed::{Address, describe};

// Mark procedures use these bounds only to skip calls, so they can take in all of user space, and
// never have to change under a running marker.
variables! {
    extern GC_least_plausible_heap_addr: usize = 1 << 16;
    extern GC_greatest_plausible_heap_addr: usize = crate::ADDRESS_SPACE;
}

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
    describe(Address::of(object), |index, object| index.usable_size(object)).unwrap_or(0)
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_kind_and_size(object: *const c_void, size: Option<&mut usize>) -> c_int {
    if let Some(size) = size {
        *size = GC_size(object);
    }
    describe(Address::of(object), |_, object| object.entry.kind).map_or(-1, kinds::to_number)
}
