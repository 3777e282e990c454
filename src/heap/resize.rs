//! Resizing an object where it is, and giving one that has to move room to grow.

use super::blocks::size_class::{LARGEST_CELL, UNIT};
use super::blocks::store::BlockStore;
use super::{Block, Counts, GRANULE, Index, Object, Shape};
use crate::os::{MIB, Span};

/// A large object that moves to grow gains at least its size divided by this number, up to
/// [`MOST_HEADROOM`]. So however small its steps are, and whatever lands behind it, it is copied
/// only a few times for a doubling.
const HEADROOM_SHARE: usize = 4;
const MOST_HEADROOM: usize = 512 * MIB;

impl Index {
    /// Does for a cell what [`Heap::resize_in_place`](super::Heap::resize_in_place) does, and needs
    /// no lock.
    #[inline]
    pub fn resize_cell(&self, object: Object, size: usize) -> bool {
        let usable = self.usable_size(object);
        size <= usable
            && (size > usable / 2 || usable <= GRANULE)
            && clear_beyond(object, size, usable)
    }
}

/// Clears what a zeroed object has lost, and its old spare byte. Returns true.
#[inline]
fn clear_beyond(object: Object, size: usize, usable: usize) -> bool {
    if object.entry.kind.get().zeroed {
        let end = object.span().end.min(object.start() + usable + 1);
        // SAFETY: the bytes belong to the object and lie beyond what it keeps.
        unsafe { Span::new(object.start() + size.min(usable), end).fill(0) };
    }
    true
}

/// An object that has a block to itself, as it is before one change of its size.
pub struct LargeObject {
    block: Block,
    /// The object's size, less its spare byte.
    usable: usize,
    /// Sizes from this one on get a spare byte.
    pad_from: usize,
}

impl LargeObject {
    /// Returns `None` for a small cell, and for an object from `malloc`.
    pub fn new(index: &Index, object: Object) -> Option<Self> {
        let block = object.entry.block().filter(|_| object.entry.shape == Shape::Large)?;
        let (usable, pad_from) = (index.usable_size(object), index.pad_from(object.entry.kind));
        Some(Self { block, usable, pad_from })
    }

    /// Works out the size that the header holds if `size` bytes are usable.
    fn size_in_header(&self, size: usize) -> Option<usize> {
        let padded = size.checked_add((size >= self.pad_from).into())?;
        padded.max(1).checked_next_multiple_of(GRANULE).filter(|&it| it <= isize::MAX as usize)
    }

    /// Makes the object `size` bytes long where it is, and returns whether it could.
    pub fn resize(
        self,
        size: usize,
        store: &mut BlockStore,
        counts: &mut Counts,
        max_bytes: usize,
        marking: bool,
    ) -> bool {
        let Some(new) = self.size_in_header(size) else { return false };
        let (block, object) = (self.block, Object { entry: self.block.entry(), cell: 0 });
        let old = object.entry.size();
        if new >= old {
            if store.grow_large(block, new, max_bytes).is_err() {
                return false;
            }
            counts.count_allocation((new - old) as isize);
        } else if new.div_ceil(UNIT) == old.div_ceil(UNIT) {
            block.set_extent(new, block.span().end);
        } else if new > LARGEST_CELL && !marking {
            store.shrink_large(block, new);
            counts.discount(object, 0, old - new, marking);
        } else {
            // The object belongs in a cell now, or a marker may have a task for the part that
            // would go.
            return false;
        }
        clear_beyond(object, size, self.usable)
    }

    /// Says what to allocate if the object has to move in order to be `size` bytes long.
    pub fn size_with_headroom(&self, size: usize) -> usize {
        if self.usable < size && self.usable > LARGEST_CELL {
            size.max(self.usable + (self.usable / HEADROOM_SHARE).min(MOST_HEADROOM))
        } else {
            size
        }
    }

    /// Makes a new object `size` bytes long, and keeps the rest of its units as headroom.
    pub fn keep_as_headroom(self, size: usize, counts: &mut Counts) {
        let size = self.size_in_header(size).expect("the object is larger");
        counts.count_allocation(size as isize - self.block.entry().size() as isize);
        self.block.set_extent(size, self.block.span().end);
    }
}
