//! Marks that a copy of the process has made, in a shared copy of the table of records.

use super::blocks::block::Group;
use super::blocks::size_class::UNIT;
use super::blocks::unit_pool::UnitPool;
use super::{Block, Heap, Object, has};
use crate::os::memory::{self, Mapping};
use crate::os::{Address, MIB, OutOfMemory, Span};

/// One step takes over the marks of this many units.
const UNITS_PER_STEP: usize = 1024;
/// The copy of the table is freed in pieces of this size, since freeing it at once would be a
/// stall. The copy is only ever unmapped, never emptied, because a child of the program's may have
/// inherited it.
const PIECE: usize = MIB;

pub struct ForeignMarks {
    /// The table of records, as far as the heap reached when the process was copied.
    table: Span,
    /// What is left of the table's shared copy. The end of the copy stands for the end of the
    /// table.
    copy: Mapping,
    /// The marks below this unit have been taken over.
    next_unit: usize,
}

impl ForeignMarks {
    pub fn new(heap: &Heap) -> Result<Self, OutOfMemory> {
        let table = heap.space.store.units().map(UnitPool::records).unwrap_or_default();
        Ok(Self { table, copy: Mapping::shared_in_pieces(table.len(), PIECE)?, next_unit: 0 })
    }

    /// Where a place in the table lies in the copy, or lay before that part was discarded.
    fn twin_of(&self, place: Address) -> Address {
        self.copy.span().end - (self.table.end - place.min(self.table.end))
    }

    /// Puts the copy in the table's place. Returns whether that has worked.
    ///
    /// # Safety
    /// The caller runs in the copy of the process, which has one thread and no other use for
    /// `self`.
    pub unsafe fn install(&self) -> bool {
        self.table.chunks(PIECE).all(|piece| {
            let twin = self.twin_of(piece.start);
            // SAFETY: both are mapped, and the contents stay the same.
            unsafe {
                twin.as_ptr::<u8>().copy_from_nonoverlapping(piece.start.as_ptr(), piece.len());
                memory::move_over(twin, piece)
            }
        })
    }

    /// The copy's marks for a group, unless they have been taken over and discarded. They mean
    /// nothing for a block that is newer than the copy, but there all cells are marked.
    fn marks(&self, group: &Group) -> u64 {
        let twin = self.twin_of(Address::of(group));
        // SAFETY: the place is mapped, and any bytes make a group.
        let read = || unsafe { &*twin.as_ptr::<Group>() }.marked();
        if self.copy.span().contains(twin) { read() } else { 0 }
    }

    /// Whether either process has marked the object.
    pub fn is_marked(&self, object: Object) -> bool {
        let foreign = |block: Block| has(self.marks(block.group_of(object.cell)), object.cell);
        object.is_marked() || object.entry.block().is_some_and(foreign)
    }

    /// Takes one step in adding the copy's marks to the heap's own, and returns whether all have
    /// been added.
    pub fn adopt_some(&mut self, heap: &Heap) -> bool {
        let Some(index) = heap.index().blocks() else { return true };
        let (first, end) = (self.next_unit, self.next_unit + UNITS_PER_STEP);
        for start in (first..end).map(|unit| index.base + unit * UNIT) {
            let Some(block) = index.block_at(start).filter(|block| block.start == start) else {
                continue;
            };
            for group in block.groups() {
                let marks = self.marks(group) & group.allocated();
                if marks != 0 {
                    group.mark(marks, || block);
                }
            }
        }
        self.next_unit = end;
        self.copy.discard_below(self.twin_of(index.record(end)));
        index.record(end) >= self.table.end
    }
}
