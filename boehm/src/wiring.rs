//! Opening the heap: from the variables and the environment, and with a hook for each module that
//! has a part in collections.

use crate::errors::{fatal, report};
use crate::start::{GC_all_interior_pointers, SUSPEND_SIGNAL};
use crate::{collection, disclaim, events, finalization, lock, roots, stacks, stats, toggles};
use std::ffi::CStr;
use tidemark::embed::{self, Heap, Hooks, Options, Padding, Sink, with_variable};

pub fn open() {
    let interior = GC_all_interior_pointers.get() != 0;
    lock::with(|locked| {
        locked.options.interior_pointers = interior;
        locked.options.pad = if interior { Padding::All } else { Padding::None };
        read_environment(&mut locked.options);
        locked.hooks = Hooks {
            event: Some(events::announce),
            before_sweep: Some(before_sweep),
            more_roots: Some(more_roots),
            may_collect: Some(collection::may_start_by_itself),
            finalizers_ready: Some(finalization::on_ready),
            ..locked.hooks
        };
    });
    if let Err(error) = roots::register_visitor().and_then(|()| embed::open()) {
        fatal(format_args!("GC_init: {error}"));
    }
    lock::with_region(|region| SUSPEND_SIGNAL.set(region.options.signal));
    stacks::adopt_first_thread();
}

fn more_roots(heap: &Heap, sink: &mut dyn Sink) {
    toggles::push_roots(sink);
    disclaim::push_roots(heap, sink);
}

fn before_sweep(heap: &Heap) {
    disclaim::ask_about_dead(heap);
    toggles::forget_dead(heap);
}

fn read_environment(options: &mut Options) {
    with_variable(c"GC_DONT_GC", |_| collection::GC_dont_gc.set(1));
    read(c"GC_MARKERS", |text| options.set(b"markers", text).ok());
    read(c"GC_MAXIMUM_HEAP_SIZE", |text| options.set(b"max_heap", text).ok());
    read(c"GC_INITIAL_HEAP_SIZE", |text| parse_size(text).map(|size| options.min_heap = size));
    stats::LEAST_HEAP.set(options.min_heap);
}

fn read(name: &CStr, apply: impl FnOnce(&[u8]) -> Option<()>) {
    with_variable(name, |text| {
        if !text.is_empty() && apply(text).is_none() {
            let (name, text) = (name.to_bytes().escape_ascii(), text.escape_ascii());
            report(format_args!("ignoring {name}={text}: bad value"));
        }
    });
}

/// Bytes, with perhaps one of the letters K, M and G after them.
fn parse_size(text: &[u8]) -> Option<usize> {
    let (last, rest) = text.split_last()?;
    let (digits, unit) = match last.to_ascii_uppercase() {
        b'K' => (rest, 1 << 10),
        b'M' => (rest, 1 << 20),
        b'G' => (rest, 1 << 30),
        _ => (text, 1),
    };
    str::from_utf8(digits).ok()?.parse::<usize>().ok()?.checked_mul(unit)
}
