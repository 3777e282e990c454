//! The end of an object or an entry, and freeing by hand.

use super::{Entry, Heap, Object, Scan, Shape, Store};
use crate::os::{Address, thread};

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
        self.discount(object, 1, entry.counted_size());
        self.counts.freed_objects += 1;
        self.counts.droppable -= usize::from(entry.kind.get().drop.is_some());
        self.poison(object);

        let Some(block) = entry.block() else { return self.release(entry) };
        self.blocks().index().note_dangling(object.span());
        if block.free_cell(cell, self.may_be_premarked()) {
            self.reconsider(block.start);
        }
    }

    /// Takes an object, or a part of one, off the counts.
    pub(super) fn discount(&mut self, object: Object, objects: usize, bytes: usize) {
        if object.is_marked() && !self.marking {
            self.counts.freed_live_bytes += bytes;
            let live = &mut self.counts.live;
            live.objects = live.objects.saturating_sub(objects);
            live.bytes = live.bytes.saturating_sub(bytes);
            if object.entry.kind.get().scan == Scan::Nothing {
                live.atomic_bytes = live.atomic_bytes.saturating_sub(bytes);
            }
        } else if !(self.marking && object.entry.shape == Shape::Large) {
            // During marking a large object's memory waits for the sweep, so it still counts.
            self.counts.young_bytes = self.counts.young_bytes.saturating_sub(bytes);
        }
    }

    /// Offers or releases the block at this address, if enough of it has been freed by hand.
    pub fn reconsider(&mut self, address: Address) {
        let Some(block) = self.index.blocks().and_then(|it| it.block_at(address)) else { return };
        let empty = match block.entry().shape {
            Shape::Large => !block.is_allocated(0),
            _ => self.blocks().recount(block),
        };
        match (empty, self.marking) {
            (true, false) => self.release(block.entry()),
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
}

pub(super) fn run_drop(object: Object) {
    if let Some(drop) = object.entry.kind.get().drop {
        // SAFETY: the program registered this callback for objects of this kind.
        thread::without_cancellation(|| unsafe { drop(object.start().as_ptr()) });
    }
}
