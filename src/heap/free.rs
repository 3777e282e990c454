//! The end of an object or an entry, and freeing and resizing by hand.

use super::{Entry, GRANULE, Heap, Object, Scan, Shape, Store};
use crate::os::{Span, thread};

/// Under `verify`, freed memory is filled with this. As a pointer it is not canonical.
const POISON: u8 = 0xDB;

impl Heap {
    pub(super) fn release(&mut self, entry: Entry) {
        self.list.remove(entry);
        if entry.kind.get().is_revisited() {
            self.revisited.remove(&entry.start());
        }
        match (&mut self.store, entry.block()) {
            (Store::Blocks(store), Some(block)) => store.release(block),
            (Store::Malloc(store), None) => store.release(entry),
            _ => unreachable!("an entry belongs to the heap's store"),
        }
    }

    /// Frees an allocated object by hand.
    pub fn free(&mut self, object: Object) {
        run_drop(object);
        self.free_moved(object);
    }

    /// Frees an object without its `drop`, because a copy has taken over what it owned.
    pub fn free_moved(&mut self, object: Object) {
        let Object { entry, cell } = object;
        let size = entry.counted_size();
        if object.is_marked() && !self.marking {
            let live = &mut self.counts.live;
            live.objects = live.objects.saturating_sub(1);
            live.bytes = live.bytes.saturating_sub(size);
            if entry.kind.get().scan == Scan::Nothing {
                live.atomic_bytes = live.atomic_bytes.saturating_sub(size);
            }
        } else if !(self.marking && entry.shape == Shape::Large) {
            // During marking a large object's memory waits for the sweep, so it still counts.
            self.counts.young_bytes = self.counts.young_bytes.saturating_sub(size);
        }
        self.counts.freed_objects += 1;
        self.poison(object);

        let Some(block) = entry.block() else { return self.release(entry) };
        self.blocks().index().note_dangling(object.span());
        block.free_cell(cell);
        let empty = entry.shape == Shape::Large || self.blocks().count_freed_cell(block);
        match (empty, self.marking) {
            (true, false) => self.release(entry),
            (true, true) => self.rejuvenate(block),
            (false, _) => {}
        }
    }

    /// A marker could still be tracing an object that is freed by hand, and must not meet poison.
    pub(super) fn poison(&self, object: Object) {
        if self.verify && !self.marking {
            // SAFETY: the object is dead.
            unsafe { object.span().fill(POISON) };
        }
    }

    /// Makes an object `size` bytes long if that is possible, and not wasteful, where it is. Bytes
    /// that a zeroed object loses are cleared, so that they hold nothing and can be grown into.
    pub fn resize_in_place(&mut self, object: Object, size: usize) -> bool {
        let (entry, usable) = (object.entry, self.index.usable_size(object));
        let Some(block) = entry.block() else { return size == usable };
        let changed = if entry.shape == Shape::Large {
            let (old, spare) = (entry.size(), size >= self.index.pad_from(entry.kind));
            if !block.resize(size.saturating_add(spare.into())) {
                return false;
            }
            self.counts.count_allocation(entry.size().saturating_sub(old) as isize);
            Span::new(object.start() + size.min(usable), object.span().end)
        } else if size <= usable && (size > usable / 2 || usable <= GRANULE) {
            Span::new(object.start() + size, object.span().end)
        } else {
            return false;
        };
        if entry.kind.get().zeroed {
            // SAFETY: the bytes belong to the object and lie beyond what it keeps.
            unsafe { changed.fill(0) };
        }
        true
    }
}

pub(super) fn run_drop(object: Object) {
    if let Some(drop) = object.entry.kind.get().drop {
        // SAFETY: the program registered this callback for objects of this kind.
        thread::without_cancellation(|| unsafe { drop(object.start().as_ptr()) });
    }
}
