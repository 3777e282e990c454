//! Resizing an object where it is, and giving one that has to move room to grow.

use super::blocks::size_class::{LARGEST_CELL, UNIT};
use super::{Block, GRANULE, Heap, Index, Object, Shape};
use crate::os::{MIB, Span};

/// A large object that moves to grow gets at least this share more, up to a limit. So however
/// small its steps are, and whatever lands behind it, it is copied only a few times for a doubling.
const HEADROOM_SHARE: usize = 4;
const MOST_HEADROOM: usize = 512 * MIB;

impl Index {
    /// [`Heap::resize_in_place`] for a cell, which needs no lock.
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

impl Heap {
    /// Makes an object `size` bytes long if that is possible, and not wasteful, where it is. Bytes
    /// that a zeroed object loses are cleared, so that they hold nothing and can be grown into.
    pub fn resize_in_place(&mut self, object: Object, size: usize) -> bool {
        let usable = self.index.usable_size(object);
        match (object.entry.block(), object.entry.shape) {
            (None, _) => size == usable,
            (Some(block), Shape::Large) => {
                self.resize_large(block, size) && clear_beyond(object, size, usable)
            }
            _ => self.index.resize_cell(object, size),
        }
    }

    /// The size in the header of a large object that has `size` usable bytes.
    fn large_size(&self, block: Block, size: usize) -> Option<usize> {
        let padded = size.checked_add((size >= self.index.pad_from(block.entry().kind)).into())?;
        padded.max(1).checked_next_multiple_of(GRANULE).filter(|&it| it <= isize::MAX as usize)
    }

    fn resize_large(&mut self, block: Block, size: usize) -> bool {
        let Some(size) = self.large_size(block, size) else { return false };
        let (old, max_bytes) = (block.entry().size(), self.max_bytes);
        if size >= old {
            let grown = self.blocks().grow_large(block, size, max_bytes).is_ok();
            self.counts.count_allocation(if grown { (size - old) as isize } else { 0 });
            grown
        } else if size.div_ceil(UNIT) == old.div_ceil(UNIT) {
            block.set_extent(size, block.span().end);
            true
        } else {
            // A marker may have a task for the part that would go.
            let shrinks = size > LARGEST_CELL && !self.marking;
            if shrinks {
                self.blocks().shrink_large(block, size);
                self.discount(Object { entry: block.entry(), cell: 0 }, 0, old - size);
            }
            shrinks
        }
    }

    /// What to allocate for an object that has to move in order to be `size` bytes long.
    pub fn size_with_headroom(&self, object: Object, size: usize) -> usize {
        let usable = self.index.usable_size(object);
        match object.entry.shape {
            Shape::Large if usable < size && usable > LARGEST_CELL => {
                size.max(usable + (usable / HEADROOM_SHARE).min(MOST_HEADROOM))
            }
            _ => size,
        }
    }

    /// Makes a new large object `size` bytes long, and keeps the rest of it as headroom.
    pub fn keep_as_headroom(&mut self, object: Object, size: usize) {
        let Some(block) = object.entry.block() else { return };
        let size = self.large_size(block, size).expect("the object is larger");
        self.counts.count_allocation(size as isize - object.entry.size() as isize);
        block.set_extent(size, block.span().end);
    }
}
