//! Telling the program what the collector does. The core calls all of this under the lock.

use crate::variable::{Variable, variables};
use crate::{Notifier, errors, stats, toggles};
use tidemark::embed::{Address, Event};

/// libgc's `GC_EventType`.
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
    ThreadSuspended,
    ThreadUnsuspended,
}

variables! {
    static ON_START: Option<Notifier> = None => GC_get_start_callback, GC_set_start_callback;
    static ON_EVENT: Option<unsafe extern "C" fn(Phase)> = None
        => GC_get_on_collection_event, GC_set_on_collection_event;
    static ON_THREAD: Option<unsafe extern "C" fn(Phase, Address)> = None
        => GC_get_on_thread_event, GC_set_on_thread_event;
    static ON_READY: Option<unsafe extern "C" fn(Address)> = None
        => GC_get_await_finalize_proc, GC_set_await_finalize_proc;
    extern GC_on_heap_resize: Option<unsafe extern "C" fn(usize)> = None
        => GC_get_on_heap_resize, GC_set_on_heap_resize;
}

pub fn announce(event: Event) {
    match event {
        Event::Begin => tell(&[Phase::Start]),
        Event::BeforeStop => {
            // The start callback comes before each pause, not each collection: Crystal takes a lock
            // here that its `GC_push_other_roots` releases.
            if let Some(start) = ON_START.get() {
                // SAFETY: the program gave the callback.
                unsafe { start() };
            }
            toggles::ask_program();
            tell(&[Phase::PreStopWorld]);
        }
        Event::Stopped => tell(&[Phase::PostStopWorld, Phase::MarkStart]),
        Event::BeforeResume => tell(&[Phase::MarkEnd, Phase::PreStartWorld]),
        Event::Resumed => tell(&[Phase::PostStartWorld]),
        Event::End => {
            stats::count_collection();
            tell(&[Phase::ReclaimStart, Phase::ReclaimEnd, Phase::End]);
        }
        Event::ThreadStopped(thread) => tell_of_thread(Phase::ThreadSuspended, thread),
        Event::ThreadResumed(thread) => tell_of_thread(Phase::ThreadUnsuspended, thread),
        Event::FinalizerReady(object) => {
            if let Some(notify) = ON_READY.get() {
                // SAFETY: the program gave the callback.
                unsafe { notify(object) };
            }
        }
        Event::FinalizerCycle(object) => errors::warn_of_cycle(object),
        Event::Resized => tell_of_size(),
    }
}

fn tell(phases: &[Phase]) {
    if let Some(notify) = ON_EVENT.get() {
        // SAFETY: the program gave the callback.
        phases.iter().for_each(|&phase| unsafe { notify(phase) });
    }
}

fn tell_of_thread(phase: Phase, thread: Address) {
    if let Some(notify) = ON_THREAD.get() {
        // SAFETY: the program gave the callback.
        unsafe { notify(phase, thread) };
    }
}

pub fn tell_of_size() {
    static TOLD: Variable<usize> = Variable::new(0);
    if let Some(notify) = GC_on_heap_resize.get()
        && let size = stats::GC_get_heap_size()
        && size != TOLD.get()
    {
        TOLD.set(size);
        // SAFETY: the program gave the callback.
        unsafe { notify(size) };
    }
}
