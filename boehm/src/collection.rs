//! Starting collections, holding them back, and sizing the heap.

use crate::errors::fatal;
use crate::variable::variables;
use crate::{events, lock, start, stats};
use libc::c_int;
use tidemark::embed;

variables! {
    extern GC_dont_gc: c_int = 0;
    static ONLY_ON_REQUEST: c_int = 0
        => GC_get_disable_automatic_collection, GC_set_disable_automatic_collection;
}

pub fn may_start_by_itself() -> bool {
    GC_dont_gc.get() == 0 && ONLY_ON_REQUEST.get() == 0
}

#[unsafe(no_mangle)]
extern "C" fn GC_gcollect() {
    start::prepare();
    // A program may ask for a collection while it holds the lock, if it has disabled collection.
    if GC_dont_gc.get() == 0
        && let Err(error) = embed::collect_if(|| GC_dont_gc.get() == 0)
    {
        fatal(format_args!("GC_gcollect: {error}"));
    }
}

/// Runs a whole collection, in incremental mode. The collection also ends here, because nothing is
/// left for `GC_collect_a_little` to do.
#[unsafe(no_mangle)]
extern "C" fn GC_start_incremental_collection() {
    if stats::GC_is_incremental_mode() != 0 {
        GC_gcollect();
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_gcollect_and_unmap() {
    start::prepare();
    if let Err(error) = embed::trim_if(|| GC_dont_gc.get() == 0) {
        fatal(format_args!("GC_gcollect_and_unmap: {error}"));
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_disable() {
    lock::with(|_| GC_dont_gc.set(GC_dont_gc.get() + 1));
}

#[unsafe(no_mangle)]
extern "C" fn GC_enable() {
    lock::with(|_| GC_dont_gc.set((GC_dont_gc.get() - 1).max(0)));
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_disabled() -> c_int {
    (GC_dont_gc.get() != 0).into()
}

/// Lets the heap grow by `bytes` more before it is collected, and takes no memory yet.
#[unsafe(no_mangle)]
extern "C" fn GC_expand_hp(bytes: usize) -> c_int {
    start::prepare();
    lock::with(|guard| {
        let most = guard.options().max_heap.unwrap_or(crate::ADDRESS_SPACE);
        let size = stats::GC_get_heap_size().checked_add(bytes).filter(|&size| size <= most)?;
        stats::LEAST_HEAP.set(size);
        guard.configure(|options| options.min_heap = size);
        events::tell_of_size();
        Some(())
    })
    .is_some()
    .into()
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_max_heap_size(bytes: usize) {
    // The option is set by name, so that TIDEMARK_OPTIONS still has the last word.
    lock::configure(|options| {
        let _ = options.set_in_region(b"max_heap", bytes.to_string().as_bytes());
    });
}
