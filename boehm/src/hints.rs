//! What is accepted and has no effect: tuning for libgc's own pacing, and requests for what the
//! core does anyway. A setting still reads back as it was written.

use crate::start;
use crate::variable::{Variable, variables};
use libc::c_int;
use tidemark::embed::Address;

variables! {
    extern GC_dont_expand: c_int = 0 => GC_get_dont_expand, GC_set_dont_expand;
    extern GC_dont_precollect: c_int = 0 => GC_get_dont_precollect, GC_set_dont_precollect;
    extern GC_full_freq: c_int = 19 => GC_get_full_freq, GC_set_full_freq;
    extern GC_max_retries: usize = 0 => GC_get_max_retries, GC_set_max_retries;
    extern GC_non_gc_bytes: usize = 0 => GC_get_non_gc_bytes, GC_set_non_gc_bytes;
    extern GC_time_limit: usize = 999_999 => GC_get_time_limit, GC_set_time_limit;
    extern GC_use_entire_heap: c_int = 0;
    static FORCE_UNMAP: c_int = 0 => GC_get_force_unmap_on_gcollect, GC_set_force_unmap_on_gcollect;
    static LEAST_ALLOCATION: usize = 1 => GC_get_min_bytes_allocd, GC_set_min_bytes_allocd;
    static RATE: c_int = 10 => GC_get_rate, GC_set_rate;
    static PRIOR_ATTEMPTS: c_int = 1 => GC_get_max_prior_attempts, GC_set_max_prior_attempts;
    static MANUAL_TRACKING: c_int = 0 => GC_get_manual_vdb_allowed, GC_set_manual_vdb_allowed;
    // What a finalizer can reach is always kept for it.
    extern GC_java_finalization: c_int = 1 => GC_get_java_finalization, GC_set_java_finalization;
    // Stopped threads wait on a futex, so this signal is never sent.
    static RESTART_SIGNAL: c_int = libc::SIGXCPU
        => GC_get_thr_restart_signal, GC_set_thr_restart_signal;
}

/// `struct GC_timeval_s`.
#[repr(C)]
struct TimeLimit {
    milliseconds: usize,
    nanoseconds: usize,
}

static TIME_LIMIT_NANOSECONDS: Variable<usize> = Variable::new(0);

#[unsafe(no_mangle)]
extern "C" fn GC_set_time_limit_tv(limit: TimeLimit) {
    GC_time_limit.set(limit.milliseconds);
    TIME_LIMIT_NANOSECONDS.set(limit.nanoseconds);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_time_limit_tv() -> TimeLimit {
    TimeLimit { milliseconds: GC_time_limit.get(), nanoseconds: TIME_LIMIT_NANOSECONDS.get() }
}

/// Returns `GC_PROTECTS_NONE`, because write tracking never makes a write fault, or a system call
/// fail.
#[unsafe(no_mangle)]
extern "C" fn GC_incremental_protection_needs() -> c_int {
    0
}

macro_rules! ignored {
    ($($name:ident($($type:ty),*);)+) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name($(_: $type),*) {}
    )+};
}

ignored! {
    // `fork` is always handled.
    GC_set_handle_fork(c_int);
    GC_atfork_prepare();
    GC_atfork_parent();
    GC_atfork_child();
    // The kernel tracks writes.
    GC_change_stubborn(Address);
    GC_debug_change_stubborn(Address);
    GC_end_stubborn_change(Address);
    GC_debug_end_stubborn_change(Address);
    // The kernel tells the core about an alternate stack.
    GC_register_altstack(Address, usize, Address, usize);
    // The call itself keeps its argument alive.
    GC_noop1(usize);
}

/// Only opens the heap, because the core chooses by itself when to collect in steps.
#[unsafe(no_mangle)]
extern "C" fn GC_enable_incremental() {
    start::prepare();
}

/// Does nothing. Allocation does the work of a collection in steps, so none is left for an idle
/// loop.
#[unsafe(no_mangle)]
extern "C" fn GC_collect_a_little() -> c_int {
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_ptr_store_and_dirty(slot: Address, value: Address) {
    // SAFETY: the caller gave the slot.
    unsafe { slot.store(value) }
}
