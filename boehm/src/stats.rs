//! Statistics. No function here takes the lock, because programs call them from callbacks.

use crate::variable::{Variable, variables};
use crate::{WORD, hints, start};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use tidemark::embed::Stat;

variables! {
    extern GC_gc_no: usize = 0 => GC_get_gc_no;
}

/// The size that the program has asked the heap to have. The heap is reported to be at least this
/// large, even before it has used so much.
pub static LEAST_HEAP: Variable<usize> = Variable::new(0);
static ALLOCATED_BEFORE: Variable<usize> = Variable::new(0);
/// The total of the pauses when the program began to measure them.
static MEASURED_FROM: OnceLock<u64> = OnceLock::new();
/// All bytes ever reclaimed, as of the last collection and of the one before it.
static RECLAIMED: Variable<usize> = Variable::new(0);
static RECLAIMED_BEFORE: Variable<usize> = Variable::new(0);
/// The core's counts as of the last collection.
static CORE_ALLOCATED_BEFORE: Variable<usize> = Variable::new(0);
static FREED_LIVE_BEFORE: Variable<usize> = Variable::new(0);
/// What the program has added to the counts: allocated in all, and freed since the last collection.
static DECLARED_ALLOCATED: AtomicUsize = AtomicUsize::new(0);
static DECLARED_FREED: AtomicUsize = AtomicUsize::new(0);

fn stat(stat: Stat) -> usize {
    stat.get() as usize
}

/// Takes the counts that later figures start from. It runs under the lock at the end of a
/// collection.
pub fn count_collection() {
    GC_gc_no.set(stat(Stat::Collections));
    ALLOCATED_BEFORE.set(GC_get_total_bytes());
    CORE_ALLOCATED_BEFORE.set(stat(Stat::AllocatedBytes));
    FREED_LIVE_BEFORE.set(stat(Stat::FreedLiveBytes));
    DECLARED_FREED.store(0, Relaxed);
    RECLAIMED_BEFORE.set(RECLAIMED.get());
    RECLAIMED.set(stat(Stat::AllocatedBytes).saturating_sub(stat(Stat::LiveBytes)));
}

#[unsafe(no_mangle)]
pub extern "C" fn GC_get_heap_size() -> usize {
    stat(Stat::HeapBytes).max(LEAST_HEAP.get())
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_memory_use() -> usize {
    stat(Stat::UsedBytes)
}

#[unsafe(no_mangle)]
pub extern "C" fn GC_get_free_bytes() -> usize {
    GC_get_heap_size().saturating_sub(GC_get_memory_use())
}

/// Returns zero, because memory that goes back to the system leaves the heap.
#[unsafe(no_mangle)]
extern "C" fn GC_get_unmapped_bytes() -> usize {
    0
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_total_bytes() -> usize {
    stat(Stat::AllocatedBytes).wrapping_add(DECLARED_ALLOCATED.load(Relaxed))
}

#[unsafe(no_mangle)]
pub extern "C" fn GC_get_bytes_since_gc() -> usize {
    GC_get_total_bytes().saturating_sub(ALLOCATED_BEFORE.get())
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_expl_freed_bytes_since_gc() -> usize {
    let allocated = stat(Stat::AllocatedBytes).saturating_sub(CORE_ALLOCATED_BEFORE.get());
    let young = allocated.saturating_sub(stat(Stat::YoungBytes));
    let old = stat(Stat::FreedLiveBytes).saturating_sub(FREED_LIVE_BEFORE.get());
    (young + old).wrapping_add(DECLARED_FREED.load(Relaxed))
}

/// Returns the largest heap size that any call has seen, because the figure may never decrease.
#[unsafe(no_mangle)]
extern "C" fn GC_get_obtained_from_os_bytes() -> usize {
    static LARGEST: AtomicUsize = AtomicUsize::new(0);
    let size = GC_get_heap_size();
    LARGEST.fetch_max(size, Relaxed).max(size)
}

#[unsafe(no_mangle)]
extern "C" fn GC_start_performance_measurement() {
    MEASURED_FROM.get_or_init(|| Stat::PauseTotalNs.get());
}

/// The milliseconds for which collections have stopped the program.
#[unsafe(no_mangle)]
extern "C" fn GC_get_full_gc_total_time() -> usize {
    let paused = MEASURED_FROM.get().map_or(0, |from| Stat::PauseTotalNs.get() - from);
    Duration::from_nanos(paused).as_millis() as usize
}

#[unsafe(no_mangle)]
pub extern "C" fn GC_is_incremental_mode() -> libc::c_int {
    (stat(Stat::WriteTracking) != 0).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_get_heap_usage_safe(
    heap: *mut usize,
    free: *mut usize,
    unmapped: *mut usize,
    since_collection: *mut usize,
    total: *mut usize,
) {
    let figures = [
        (heap, GC_get_heap_size()),
        (free, GC_get_free_bytes()),
        (unmapped, GC_get_unmapped_bytes()),
        (since_collection, GC_get_bytes_since_gc()),
        (total, GC_get_total_bytes()),
    ];
    for (place, figure) in figures.into_iter().filter(|(place, _)| !place.is_null()) {
        // SAFETY: the caller gave the place.
        unsafe { place.write(figure) };
    }
}

/// The words of `struct GC_prof_stats_s`, in order.
fn profile() -> [usize; 12] {
    [
        GC_get_heap_size(),
        GC_get_free_bytes(),
        GC_get_unmapped_bytes(),
        GC_get_bytes_since_gc(),
        ALLOCATED_BEFORE.get(),
        hints::GC_non_gc_bytes.get(),
        GC_gc_no.get(),
        start::GC_parallel.get() as usize,
        RECLAIMED.get().saturating_sub(RECLAIMED_BEFORE.get()),
        RECLAIMED_BEFORE.get(),
        GC_get_expl_freed_bytes_since_gc(),
        GC_get_obtained_from_os_bytes(),
    ]
}

/// Fills in the caller's structure. Fields that a newer header has added get all bits set.
#[unsafe(no_mangle)]
unsafe extern "C" fn GC_get_prof_stats(out: *mut u8, size: usize) -> usize {
    let words = profile();
    let filled = size.min(words.len() * WORD);
    // SAFETY: the caller's structure has `size` bytes.
    unsafe {
        out.write_bytes(u8::MAX, size);
        out.copy_from_nonoverlapping(words.as_ptr().cast(), filled);
    }
    filled
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_get_prof_stats_unsafe(out: *mut u8, size: usize) -> usize {
    // SAFETY: the caller's structure has `size` bytes.
    unsafe { GC_get_prof_stats(out, size) }
}

/// Counts memory that the program has handed out by its own means.
#[unsafe(no_mangle)]
extern "C" fn GC_incr_bytes_allocd(bytes: usize) {
    DECLARED_ALLOCATED.fetch_add(bytes, Relaxed);
}

#[unsafe(no_mangle)]
extern "C" fn GC_incr_bytes_freed(bytes: usize) {
    DECLARED_FREED.fetch_add(bytes, Relaxed);
}
