//! Mark bits, and the objects that have them. The program holds the lock, or is in a callback.

use crate::{lock, objects, roots};
use libc::{c_int, c_void};
use tidemark::embed::{Address, Guard, Object, describe};

fn is_kept(object: Object) -> bool {
    object.is_marked() || object.entry().kind.get().uncollectable
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_marked(object: Address) -> c_int {
    describe(object, |_, object| is_kept(object)).unwrap_or(false).into()
}

/// Changes an object's mark. Inside a callback the collector is at work, so `alone` changes just
/// the bit. Elsewhere `under_lock` makes the change.
fn change(address: Address, alone: fn(Object), under_lock: fn(&mut Guard, Address)) {
    if lock::in_callback() {
        describe(address, |_, object| alone(object));
    } else {
        lock::with(|guard| under_lock(guard, address));
    }
}

/// Marks an object. While roots are pushed, the object is traced as well, since minor collections
/// rely on every marked object having been traced.
#[unsafe(no_mangle)]
extern "C" fn GC_set_mark_bit(object: Address) {
    if !(lock::in_callback() && roots::push_if_asked(object)) {
        change(object, |object| _ = object.mark(), Guard::set_mark);
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_clear_mark_bit(object: Address) {
    change(object, Object::unmark, Guard::clear_mark);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_enumerate_reachable_objects_inner(
    visit: unsafe extern "C" fn(object: *mut c_void, size: usize, data: *mut c_void),
    data: *mut c_void,
) {
    let show = |object: Object| {
        let (start, size) = (object.start().as_ptr(), objects::GC_size(object.start().as_ptr()));
        if is_kept(object) && !objects::GC_base(start).is_null() {
            // SAFETY: the program gave the function and its data.
            unsafe { visit(start, size, data) };
        }
    };
    if !lock::in_callback() {
        lock::with(Guard::bring_marks_to_rest);
    }
    // SAFETY: the caller holds the lock, or a collection does on its behalf.
    if let Some(heap) = unsafe { tidemark::embed::locked_heap() } {
        [true, false].into_iter().for_each(|marked| heap.for_each_object(marked, show));
    }
}
