//! Statistics. They are written under the heap's lock and read without it, so that callbacks can
//! read them too, and they stay readable after a region has ended.

use crate::heap::{Cache, Heap};
use crate::threads::Thread;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stat {
    Collections,
    LiveObjects,
    LiveBytes,
    FreedObjects,
    AllocatedBytes,
    HeapBytes,
    PauseTotalNs,
    PauseMaxNs,
    MinorCollections,
    ConcurrentCollections,
    WriteTracking,
    Marking,
    ForkedCollections,
    /// Allocated since the last collection, less what has been freed by hand.
    YoungBytes,
    /// Freed by hand after surviving a collection.
    FreedLiveBytes,
    /// The part of `HeapBytes` that entries take.
    UsedBytes,
}

/// Inverted, because globals are roots. Under Valgrind the heap lies so low that a pause of 80 ms,
/// in nanoseconds, would point into it.
static VALUES: [AtomicU64; Stat::UsedBytes as usize + 1] = [const { AtomicU64::new(!0) }; _];

impl Stat {
    /// The byte counts include all of the calling thread's allocations, but may lag behind those of
    /// other threads by a block for each size in use. It is safe in a signal handler, where they may
    /// lag behind the calling thread's too.
    pub fn get(self) -> u64 {
        let uncounted: fn(&Cache) -> isize = match self {
            Self::AllocatedBytes => |it| it.uncounted_bytes() + it.taken_back().bytes as isize,
            Self::YoungBytes => Cache::uncounted_bytes,
            Self::FreedObjects => |it| it.taken_back().objects as isize,
            _ => return self.stored(),
        };
        match Thread::current_on_fast_path() {
            Some(thread) if !thread.is_uninterrupted() => thread.uninterrupted(|| {
                self.stored().saturating_add_signed(uncounted(thread.cache()) as i64)
            }),
            _ => self.stored(),
        }
    }

    fn stored(self) -> u64 {
        !VALUES[self as usize].load(Relaxed)
    }

    #[inline]
    pub(super) fn set(self, value: u64) {
        VALUES[self as usize].store(!value, Relaxed);
    }

    pub(super) fn add(self, amount: u64) {
        self.set(self.stored() + amount);
    }

    pub(super) fn raise_to(self, value: u64) {
        self.set(self.stored().max(value));
    }
}

pub(super) fn reset() {
    VALUES.iter().for_each(|value| value.store(!0, Relaxed));
}

#[inline]
pub(super) fn publish_heap(heap: &Heap) {
    let counts = &heap.counts;
    Stat::LiveObjects.set(counts.live.objects as u64);
    Stat::LiveBytes.set(counts.live.bytes as u64);
    Stat::FreedObjects.set(counts.freed_objects as u64);
    Stat::AllocatedBytes.set(counts.allocated_bytes as u64);
    Stat::YoungBytes.set(counts.young_bytes as u64);
    Stat::FreedLiveBytes.set(counts.freed_live_bytes as u64);
    Stat::HeapBytes.set(heap.resident_bytes() as u64);
    Stat::UsedBytes.set(heap.occupied_bytes() as u64);
    Stat::WriteTracking.set(heap.is_tracking().into());
}
