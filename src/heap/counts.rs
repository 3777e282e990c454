//! How much is in the heap.

use super::{Object, Scan, Shape, Tally};

#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// What the last collection found alive, less what has been freed by hand since.
    pub live: Tally,
    /// The bytes allocated since the last collection, less those that have been freed by hand.
    pub young_bytes: usize,
    pub allocated_bytes: usize,
    pub freed_objects: usize,
    /// All the bytes that freeing by hand has ever taken off `live`.
    pub freed_live_bytes: usize,
    /// The objects whose `drop` has yet to run.
    pub droppable: usize,
}

impl Counts {
    /// Counts `bytes` as allocated. The number is negative when a thread hands back more cells than
    /// it has claimed lately.
    pub(super) fn count_allocation(&mut self, bytes: isize) {
        self.young_bytes = self.young_bytes.saturating_add_signed(bytes);
        self.allocated_bytes = self.allocated_bytes.saturating_add_signed(bytes);
    }

    /// Takes in a collection that has found `marked` among the first `judged` young bytes.
    pub(super) fn count_collection(&mut self, marked: Tally, judged: usize, young_only: bool) {
        if !young_only {
            self.live = Tally::default();
        }
        self.live += marked;
        self.young_bytes = self.young_bytes.saturating_sub(judged);
    }

    /// Takes an object that is freed by hand, or a part of one, off the counts.
    pub(super) fn discount(&mut self, object: Object, objects: usize, bytes: usize, marking: bool) {
        if object.is_marked() && !marking {
            self.freed_live_bytes += bytes;
            let live = &mut self.live;
            live.objects = live.objects.saturating_sub(objects);
            live.bytes = live.bytes.saturating_sub(bytes);
            if object.entry.kind.get().scan == Scan::Nothing {
                live.atomic_bytes = live.atomic_bytes.saturating_sub(bytes);
            }
        } else if !(marking && object.entry.shape == Shape::Large) {
            // During marking a large object's memory waits for the sweep, so it still counts.
            self.young_bytes = self.young_bytes.saturating_sub(bytes);
        }
    }
}
