//! Marks that a copy of the process has made, in a shared copy of the table of records.

use super::block::{Block, Group};
use super::size_class::UNIT;
use crate::heap::{Heap, Object};
use crate::os::{Address, PAGE, Span, memory};

/// One step takes over the marks of this many units.
const UNITS_PER_STEP: usize = 1024;

pub struct ForeignMarks {
    /// The table as far as the heap reached when it was copied, and where that copy lies.
    table: Span,
    copy: Address,
    /// The marks below this unit have been taken over.
    next_unit: usize,
}

impl Heap {
    /// The pages of the table of records that are in use.
    pub fn records(&self) -> Span {
        let Some(units) = self.units() else { return Span::default() };
        Span::new(units.index.records, units.index.record(units.mapped().len() / UNIT))
            .widen_to(PAGE)
    }
}

impl ForeignMarks {
    /// # Safety
    /// `copy` is shared memory as long as [`Heap::records`], and stays mapped.
    pub unsafe fn new(heap: &Heap, copy: Address) -> Self {
        Self { table: heap.records(), copy, next_unit: 0 }
    }

    /// Puts the copy in the table's place. Returns whether that has worked.
    ///
    /// # Safety
    /// This is the copy of the process, which has one thread and no other use for `self`.
    pub unsafe fn install(&self) -> bool {
        // SAFETY: both are mapped, and the contents stay the same.
        unsafe {
            self.copy
                .as_ptr::<u8>()
                .copy_from_nonoverlapping(self.table.start.as_ptr(), self.table.len());
            memory::move_over(self.copy, self.table)
        }
    }

    /// It means nothing for a block that is newer than the copy, but there all cells are marked.
    fn marks(&self, group: &Group) -> u64 {
        let place = Address::of(group);
        // SAFETY: the copy is as long as the table, and any bytes make a group.
        let twin = || unsafe { &*(self.copy + (place - self.table.start)).as_ptr::<Group>() };
        if self.table.contains(place) { twin().marked() } else { 0 }
    }

    /// Whether either process has marked the object.
    pub fn is_marked(&self, object: Object) -> bool {
        let foreign =
            |block: Block| super::block::has(self.marks(block.group_of(object.cell)), object.cell);
        object.is_marked() || object.entry.block().is_some_and(foreign)
    }

    /// Takes a step in adding the marks to the heap's own, and returns whether it has come to the
    /// end. The copy's memory goes bit by bit, since freeing it at once would be a stall.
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
        let place = |unit| self.copy + (index.record(unit).min(self.table.end) - self.table.start);
        // SAFETY: nothing reads that part again, except to find it unmarked.
        unsafe {
            memory::release_shared(Span::new(
                place(first).align_down(PAGE),
                place(end).align_down(PAGE),
            ))
        };
        index.record(end) >= self.table.end
    }
}
