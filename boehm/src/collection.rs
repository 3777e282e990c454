//! Starting collections, holding them back, sizing the heap, and telling the program about them.

use crate::errors::fatal;
use crate::variable::variables;
use crate::{Notifier, lock, start, stats};
use libc::c_int;
use tidemark::embed::{self, Event};

/// `GC_EventType`.
#[derive(Clone, Copy)]
#[repr(C)]
pub enum Phase {
    Start,
    MarkStart,
    MarkEnd,
    ReclaimStart,
    ReclaimEnd,
    End,
    PreStopWorld,
    PostStopWorld,
    PreStartWorld,
    PostStartWorld,
}

variables! {
    extern GC_dont_gc: c_int = 0;
    static ONLY_ON_REQUEST: c_int = 0
        => GC_get_disable_automatic_collection, GC_set_disable_automatic_collection;
    static ON_START: Option<Notifier> = None => GC_get_start_callback, GC_set_start_callback;
    static ON_EVENT: Option<unsafe extern "C" fn(Phase)> = None
        => GC_get_on_collection_event, GC_set_on_collection_event;
}

pub fn may_start_by_itself() -> bool {
    GC_dont_gc.get() == 0 && ONLY_ON_REQUEST.get() == 0
}

/// The core calls this under the lock.
pub fn announce(event: Event) {
    let phases: &[Phase] = match event {
        Event::Begin => &[Phase::Start],
        Event::BeforeStop => {
            // It comes before each pause, not each collection: Crystal takes a lock here that its
            // `GC_push_other_roots` releases.
            // SAFETY: the program gave the callback.
            ON_START.get().inspect(|start| unsafe { start() });
            &[Phase::PreStopWorld]
        }
        Event::Stopped => &[Phase::PostStopWorld, Phase::MarkStart],
        Event::Marked => &[],
        Event::BeforeResume => &[Phase::MarkEnd, Phase::PreStartWorld],
        Event::Resumed => &[Phase::PostStartWorld],
        Event::End => {
            stats::count_collection();
            &[Phase::ReclaimStart, Phase::ReclaimEnd, Phase::End]
        }
    };
    if let Some(notify) = ON_EVENT.get() {
        // SAFETY: the program gave the callback.
        phases.iter().for_each(|&phase| unsafe { notify(phase) });
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_gcollect() {
    start::prepare();
    // A program may ask while it holds the lock, if it has disabled collection.
    if GC_dont_gc.get() == 0
        && let Err(error) = embed::collect_if(|| GC_dont_gc.get() == 0)
    {
        fatal(format_args!("GC_gcollect: {error}"));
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

/// Takes no memory yet: it lets the heap grow that much more before it is collected.
#[unsafe(no_mangle)]
extern "C" fn GC_expand_hp(bytes: usize) -> c_int {
    start::prepare();
    lock::with_region(|region| {
        let most = region.options.max_heap.unwrap_or(crate::ADDRESS_SPACE);
        let size = stats::GC_get_heap_size().checked_add(bytes).filter(|&size| size <= most)?;
        stats::LEAST_HEAP.set(size);
        region.options.min_heap = size;
        region.apply_options();
        Some(())
    })
    .is_some()
    .into()
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_max_heap_size(bytes: usize) {
    // By name, so that TIDEMARK_OPTIONS still has the last word.
    lock::configure(|options| {
        let _ = options.set_in_region(b"max_heap", bytes.to_string().as_bytes());
    });
}
