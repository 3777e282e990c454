//! Leak finding. The program frees by hand, and whatever a collection finds dead has leaked. A leak
//! is reported once, as the sweep then frees it.

use crate::collection::GC_dont_gc;
use crate::debug_objects::{self, Record};
use crate::errors::{fatal, report};
use crate::variable::{Variable, variables};
use crate::{kinds, start};
use libc::{c_char, c_int, c_void};
use std::collections::BTreeMap;
use std::ffi::CStr;
use std::sync::{Mutex, Once};
use tidemark::embed::{self, Heap, Object};

/// The value of libgc's `GC_TYPE_DESCR_LEN`.
const DESCRIPTION_BYTES: usize = 40;

type DescribeFn = unsafe extern "C" fn(object: *mut c_void, description: *mut c_char);

variables! {
    extern GC_find_leak: c_int = 0 => GC_get_find_leak;
}

pub static ABORTS: Variable<bool> = Variable::new(false);
/// The program's functions that describe an object, keyed by the number of the kind.
static DESCRIBERS: Mutex<BTreeMap<c_int, Option<DescribeFn>>> = Mutex::new(BTreeMap::new());

pub fn are_sought() -> bool {
    GC_find_leak.get() != 0
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_find_leak(on: c_int) {
    GC_find_leak.set(on);
    if start::has_started() {
        arrange_final_check();
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_register_describe_type_fn(kind: c_int, describe: Option<DescribeFn>) {
    if let Ok(mut describers) = DESCRIBERS.lock() {
        describers.insert(kind, describe);
    }
}

pub fn arrange_final_check() {
    static ARRANGED: Once = Once::new();
    extern "C" fn check() {
        // The collection is refused if the program exits from a callback, and then there is no
        // check.
        let _ = embed::collect_if(|| are_sought() && GC_dont_gc.get() == 0);
    }
    if are_sought() {
        // SAFETY: the function can run at any time, and the library is never unloaded.
        ARRANGED.call_once(|| _ = unsafe { libc::atexit(check) });
    }
}

/// Reports the objects that have leaked, and returns how many there are. It runs before a sweep.
pub fn report_all(heap: &Heap) -> usize {
    if !are_sought() {
        return 0;
    }
    let for_each_leak = |visit: &mut dyn FnMut(Object)| {
        heap.for_each_object(false, |object| {
            if !object.entry().kind.get().uncollectable && !object.is_on_free_list() {
                visit(object);
            }
        });
    };
    let mut count = 0;
    for_each_leak(&mut |_| count += 1);
    if count > 0 {
        report(format_args!("found {count} leaked object{}:", if count == 1 { "" } else { "s" }));
        for_each_leak(&mut report_one);
    }
    count
}

fn report_one(object: Object) {
    let (start, kind) = (object.start(), object.entry().kind);
    let number = kinds::to_number(kind);
    let describe = DESCRIBERS.lock().ok().and_then(|all| *all.get(&number)?);
    // The byte after the function's share ends the text, whatever it writes.
    let mut buffer = [0u8; DESCRIPTION_BYTES + 1];
    if let Some(describe) = describe {
        // SAFETY: the program gave the function for objects of this kind, and this one is intact.
        unsafe { describe(start.as_ptr(), buffer.as_mut_ptr().cast()) };
    }
    let given = CStr::from_bytes_until_nul(&buffer).ok().filter(|text| !text.is_empty());
    let name = given.map_or(kind.get().name, CStr::to_bytes).escape_ascii();
    match debug_objects::record_of(start) {
        Some(Record { site, size, .. }) => {
            report(format_args!("  {start:?}, {size} bytes from {site} ({name})"));
        }
        None => report(format_args!("  {start:?}, at most {} bytes ({name})", object.span().len())),
    }
}

/// Aborts if `GC_ABORT_ON_LEAK` is set and there are `findings`, which counts leaked and
/// overwritten objects.
pub fn abort_if_asked(findings: usize) {
    if findings > 0 && ABORTS.get() {
        fatal(format_args!("GC_ABORT_ON_LEAK: objects have leaked or been overwritten"));
    }
}
