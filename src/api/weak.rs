//! Weak references and ephemerons.

use super::pointer;
use crate::collector::calls::weak;
use crate::os::Address;
use libc::c_void;

/// A reference that doesn't keep its target alive. It is a collected object itself.
pub struct gc_weak {
    _opaque: (),
}

/// A key and a value. It holds the value only while something else holds the key, even if the value
/// points at the key. It is a collected object itself.
pub struct gc_ephemeron {
    _opaque: (),
}

/// The key and the value.
#[inline(always)]
fn read(ephemeron: Address) -> (Address, Address) {
    // SAFETY: callers pass on what the program gave as an ephemeron.
    if ephemeron.is_null() { Default::default() } else { unsafe { weak::read(ephemeron) } }
}

/// Makes a weak reference. A target outside the heap never dies.
#[unsafe(no_mangle)]
pub extern "C" fn gc_weak_new(target: *mut c_void) -> *mut gc_weak {
    pointer("gc_weak_new", weak::create(Address::of(target), Address::NULL))
}

/// The target, or NULL once it has been found dead or has been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_weak_get(weak: *const gc_weak) -> *mut c_void {
    read(Address::of(weak)).0.as_ptr()
}

/// Makes an ephemeron. A key outside the heap never dies; a NULL key is dead from the start.
#[unsafe(no_mangle)]
pub extern "C" fn gc_ephemeron_new(key: *mut c_void, value: *mut c_void) -> *mut gc_ephemeron {
    pointer("gc_ephemeron_new", weak::create(Address::of(key), Address::of(value)))
}

/// The key, or NULL once it has been found dead or has been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_ephemeron_key(ephemeron: *const gc_ephemeron) -> *mut c_void {
    read(Address::of(ephemeron)).0.as_ptr()
}

/// The value, or NULL once the key has gone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_ephemeron_value(ephemeron: *const gc_ephemeron) -> *mut c_void {
    read(Address::of(ephemeron)).1.as_ptr()
}
