//! Descriptions of the heap, for a person at a debugger.

use crate::output::print_line;
use crate::stats::{GC_gc_no, GC_get_bytes_since_gc, GC_get_free_bytes, GC_get_heap_size};
use crate::variable::Variable;
use crate::{kinds, lock, start};
use libc::{c_char, c_int};
use std::collections::BTreeMap;
use std::ffi::CStr;
use tidemark::embed::{Guard, Heap, Length, Object, Stat};

/// The value of libgc's `GC_GRANULE_BYTES`.
const GRANULE: usize = 16;

pub static REGULARLY: Variable<bool> = Variable::new(false);

/// Runs `look` under the lock, unless the heap isn't open or the caller is a collection's callback.
/// Such a callback can't look at the heap, which is being changed.
fn with_lock(look: impl FnOnce(&mut Guard)) {
    if start::has_started() && !lock::in_callback() {
        lock::with(look);
    }
}

fn with_heap(look: impl FnOnce(&Heap)) {
    with_lock(|guard| look(guard.heap().expect("the heap never closes")));
}

fn for_each_object(heap: &Heap, mut visit: impl FnMut(Object)) {
    heap.for_each_object(true, &mut visit);
    heap.for_each_object(false, &mut visit);
}

fn print_totals(name: Option<&CStr>) {
    match name {
        Some(name) => print_line(format_args!("dump {}", name.to_string_lossy())),
        None => print_line(format_args!("dump after {} collections", GC_gc_no.get())),
    }
    print_line(format_args!(
        "heap {} bytes, {} free, {} live in {} objects, {} new",
        GC_get_heap_size(),
        GC_get_free_bytes(),
        Stat::LiveBytes.get(),
        Stat::LiveObjects.get(),
        GC_get_bytes_since_gc(),
    ));
}

fn print_census(heap: &Heap) {
    let mut counts = BTreeMap::<_, usize>::new();
    for_each_object(heap, |object| {
        let entry = object.entry();
        *counts.entry((entry.kind.get().name, entry.size())).or_default() += 1;
    });
    for ((kind, size), count) in counts {
        print_line(format_args!("  {count} of {size} bytes ({})", kind.escape_ascii()));
    }
}

pub fn dump_if_regular(heap: &Heap) {
    if REGULARLY.get() {
        print_totals(None);
        print_census(heap);
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_dump() {
    // SAFETY: the name may be null.
    unsafe { GC_dump_named(std::ptr::null()) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_dump_named(name: *const c_char) {
    // SAFETY: the caller gave a string.
    print_totals((!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }));
    with_heap(print_census);
}

/// Prints a line for each entry whose kind and object size are wanted.
fn print_entries(is_wanted: impl Fn(c_int, usize) -> bool) {
    with_heap(|heap| {
        for entry in heap.entries() {
            let (start, size, name) = (entry.start(), entry.size(), entry.kind.get().name);
            if is_wanted(kinds::to_number(entry.kind), size) {
                let cells = entry.block().map_or(1, |block| block.span().len() / size);
                let mut used = 0;
                entry.for_each_object(true, |_| used += 1);
                entry.for_each_object(false, |_| used += 1);
                print_line(format_args!(
                    "{start:?}: {used} used and {} free, of {size} bytes ({})",
                    cells.saturating_sub(used),
                    name.escape_ascii()
                ));
            }
        }
    });
}

#[unsafe(no_mangle)]
extern "C" fn GC_dump_regions() {
    print_entries(|_, _| true);
}

/// Prints the blocks of this kind and size. The core has no global free lists like libgc's, and
/// allocates from the free cells of these blocks.
#[unsafe(no_mangle)]
extern "C" fn GC_print_free_list(kind: c_int, granules: usize) {
    print_entries(|its_kind, size| its_kind == kind && size == granules.saturating_mul(GRANULE));
}

#[unsafe(no_mangle)]
extern "C" fn GC_dump_finalization() {
    with_lock(|guard| {
        for (name, length) in [("short", Length::Short), ("long", Length::Long)] {
            print_line(format_args!("{name} disappearing links:"));
            if let Some((links, _)) = guard.links(length) {
                links
                    .for_each(|link, target| print_line(format_args!("  {link:?}, to {target:?}")));
            }
        }
        print_line(format_args!("objects with finalizers:"));
        guard.for_each_finalizer(|object, it| {
            print_line(format_args!("  {object:?}, by {:?}", it.run))
        });
    });
}
