//! A block's record: its header and its two bitmaps, kept in a table beside the heap so that
//! marking and sweeping never write to the cells' own pages.
//!
//! A cell is *allocated* from when a thread claims it, zeroed, until a sweep or `gc_free` clears
//! the bit. Only an allocated cell can be marked, so a stale word never revives a free one.

use super::size_class::{Class, GRANULE, UNIT};
use crate::heap::entry::Header;
use crate::heap::{Entry, KindId, Shape};
use crate::os::{self, Address, Span};
use std::cell::Cell;
use std::ops::{Deref, Range};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU64};

/// One word of a bitmap covers this many cells, which are called a group.
pub const GROUP: usize = u64::BITS as usize;
/// The table of records has this many bytes for each unit. A block's record starts in the room of
/// its first unit, and may run on into the room of its other units.
pub const RECORD_BYTES: usize = size_of::<Record>() + UNIT / GRANULE / GROUP * size_of::<Group>();

/// A block is offered for allocation once one in this many of its cells is free. Fewer free cells
/// wouldn't repay taking the lock and stepping from hole to hole.
const WORTHWHILE_SHARE: usize = 8;

/// The allocation bits and the mark bits of 64 cells, side by side so that marking needs one cache
/// line.
#[repr(C)]
pub struct Group {
    allocated: AtomicU64,
    marked: AtomicU64,
}

impl Group {
    #[inline(always)]
    pub fn allocated(&self) -> u64 {
        self.allocated.load(Acquire)
    }

    #[inline(always)]
    pub fn marked(&self) -> u64 {
        self.marked.load(Relaxed)
    }

    /// The allocated cells whose mark is as given.
    #[inline(always)]
    pub fn cells(&self, marked: bool) -> u64 {
        self.allocated() & if marked { self.marked() } else { !self.marked() }
    }

    /// Marks cells, and returns those of them that were marked already. `block` gives the group's
    /// block.
    #[inline(always)]
    pub fn mark(&self, cells: u64, block: impl FnOnce() -> Block) -> u64 {
        let before = self.marked.fetch_or(cells, Relaxed);
        mark_header_link(before, block);
        before & cells
    }

    /// Marks cells that were just seen unmarked, and returns those that this call has marked.
    /// Unless the work is `shared` with other markers, that takes no atomic operation.
    #[inline(always)]
    pub fn mark_as(&self, shared: bool, cells: u64, block: impl FnOnce() -> Block) -> u64 {
        if shared {
            return cells ^ self.mark(cells, block);
        }
        let before = self.marked();
        self.marked.store(before | cells, Relaxed);
        mark_header_link(before, block);
        cells
    }

    #[inline]
    pub(in crate::heap) fn claim(&self, cells: u64) {
        self.allocated.fetch_or(cells, Release);
    }
}

/// Who has a block of cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder {
    /// Nobody has the block, because too few of its cells are free.
    Nobody,
    /// The block is on a partial-block list.
    Available,
    /// A thread allocates from the block.
    Thread,
}

#[repr(C, align(64))]
pub struct Record {
    header: Header,
    pub start: Address,
    pub(in crate::heap) next_available: Cell<Option<Block>>,
    pub(in crate::heap) previous_available: Cell<Option<Block>>,
    /// The number of the latest sweep that has nothing left to do in this block.
    pub(in crate::heap) swept: Cell<u32>,
    /// In a block of cells this is about how many are free, unless a thread holds the block. For a
    /// large object it is how many whole units the object has to grow into.
    room: AtomicU16,
    pub(in crate::heap) class: Class,
    pub(in crate::heap) holder: Cell<Holder>,
}

/// A handle to a block's record. Invariant: the handle is good for as long as an [`Entry`] would
/// be, and the record is followed by a [`Group`] for every 64 cells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Block(NonNull<Record>);

impl Deref for Block {
    type Target = Record;

    #[inline(always)]
    fn deref(&self) -> &Record {
        // SAFETY: the type's invariant.
        unsafe { self.0.as_ref() }
    }
}

impl Block {
    /// # Safety
    /// A block's record is at `record`.
    #[inline(always)]
    pub(in crate::heap) unsafe fn at(record: Address) -> Self {
        // SAFETY: a record isn't at address zero.
        Self(unsafe { NonNull::new_unchecked(record.as_ptr()) })
    }

    /// Writes the record of an empty block. With [`Class::NONE`] the block is for one large object.
    ///
    /// # Safety
    /// `record` is the table's room for units at `start` that the caller has taken.
    pub(in crate::heap) unsafe fn create(
        record: Address,
        start: Address,
        kind: KindId,
        class: Class,
        size: usize,
    ) -> Self {
        let shape = if class == Class::NONE { Shape::Large } else { Shape::Cells };
        // A pointer into the leftover bytes finds the cell after the last one.
        let groups = (class.cells() + 1).div_ceil(GROUP);
        // SAFETY: the caller's promise. A block has at least two units or only one cell, and
        // either way the room is enough for one more group than its cells need.
        unsafe {
            record.as_ptr::<Record>().write(Record {
                header: Header::new(shape, kind, size),
                start,
                next_available: Cell::new(None),
                previous_available: Cell::new(None),
                swept: Cell::new(0),
                room: AtomicU16::new(0),
                class,
                holder: Cell::new(Holder::Nobody),
            });
            Span::sized(record + size_of::<Record>(), groups * size_of::<Group>()).fill(0);
            Self::at(record)
        }
    }

    #[inline(always)]
    pub fn entry(self) -> Entry {
        // SAFETY: a record starts with its header.
        unsafe { Entry::at(Address::of(self.0.as_ptr())) }
    }

    /// All of the block's units.
    #[inline]
    pub fn span(self) -> Span {
        match self.header.shape {
            Shape::Large => {
                let units =
                    self.header.size().div_ceil(UNIT) + usize::from(self.room.load(Relaxed));
                Span::sized(self.start, units * UNIT)
            }
            _ => Span::sized(self.start, self.class.block_bytes()),
        }
    }

    /// Sets the size of a large object, and the end of its units.
    pub(in crate::heap) fn set_extent(self, size: usize, end: Address) {
        let spare = (end - self.start) / UNIT - size.div_ceil(UNIT);
        self.room.store(spare.try_into().expect("spare units are few enough"), Relaxed);
        self.header.set_size(size);
    }

    pub(in crate::heap) fn set_free_cells(self, free: usize) {
        self.room.store(free as u16, Relaxed);
    }

    /// The fewest free cells for which the block is offered.
    #[inline]
    pub(in crate::heap) fn worthwhile_cells(self) -> usize {
        self.class.cells().div_ceil(WORTHWHILE_SHARE)
    }

    /// Returns the group that has the bits of `cell`, which must lie in the block's span.
    #[inline(always)]
    pub fn group_of(&self, cell: usize) -> &Group {
        // SAFETY: the type's invariant.
        unsafe { self.0.add(1).cast::<Group>().add(cell / GROUP).as_ref() }
    }

    #[inline]
    pub(in crate::heap) fn groups(&self) -> &[Group] {
        let len = self.class.cells().div_ceil(GROUP);
        // SAFETY: the type's invariant.
        unsafe { std::slice::from_raw_parts(self.0.add(1).cast().as_ptr(), len) }
    }

    #[inline]
    pub fn is_allocated(self, cell: usize) -> bool {
        self.group_of(cell).allocated() & bit(cell) != 0
    }

    #[inline]
    pub fn is_marked(self, cell: usize) -> bool {
        self.group_of(cell).marked() & bit(cell) != 0
    }

    /// Marks the cell, and returns whether this call set the mark.
    #[inline]
    pub(in crate::heap) fn mark(self, cell: usize) -> bool {
        !self.is_marked(cell) && self.group_of(cell).mark(bit(cell), || self) == 0
    }

    pub(in crate::heap) fn unmark(self, cell: usize) {
        self.group_of(cell).marked.fetch_and(!bit(cell), Relaxed);
    }

    /// Frees a cell, and returns whether the block may have become empty, or worth offering. If the
    /// caller doesn't hold the heap's lock, the block can be released as soon as the cell is free,
    /// so freeing it is the last step.
    #[inline]
    pub(in crate::heap) fn free_cell(self, cell: usize, premarked: bool) -> bool {
        let notable = self.header.shape == Shape::Large || {
            let free = usize::from(self.room.fetch_add(1, Relaxed)) + 1;
            free == self.class.cells() || free == self.worthwhile_cells()
        };
        self.free_cells(cell, bit(cell), premarked);
        notable
    }

    /// Frees `cells`, which are bits in the group of `cell`. A thread that holds the block may
    /// claim them at once. So if one does, and may rely on the block's free cells being marked
    /// (`premarked`), the cells are left marked.
    #[inline]
    pub(in crate::heap) fn free_cells(self, cell: usize, cells: u64, premarked: bool) {
        let group = self.group_of(cell);
        if premarked && self.holder.get() == Holder::Thread {
            group.mark(cells, || self);
        } else if group.marked() & cells != 0 {
            group.marked.fetch_and(!cells, Relaxed);
        }
        group.allocated.fetch_and(!cells, Release);
    }

    /// Marks the free cells, so that a thread which claims them allocates black.
    pub(in crate::heap) fn mark_free_cells(self) {
        self.groups().iter().for_each(|group| _ = group.mark(!group.allocated(), || self));
    }

    /// Undoes [`Block::mark_free_cells`]. No thread may hold the block any more.
    pub(in crate::heap) fn unmark_free_cells(self) {
        for group in self.groups().iter().filter(|it| it.marked() & !it.allocated() != 0) {
            group.marked.fetch_and(group.allocated(), Relaxed);
        }
    }

    /// Marks the block's header link if any cell is marked. A marker that vanished may have left
    /// that undone.
    pub(in crate::heap) fn mend_header_link(self) {
        if self.groups().iter().any(|group| group.marked() != 0) {
            self.header.link.mark();
        }
    }

    /// Whether any of the cells that overlap `span`, a part of the block, is allocated.
    pub(in crate::heap) fn has_cells_in(self, span: Span) -> bool {
        self.groups_in(span).any(|(base, cells)| self.group_of(base).allocated() & cells != 0)
    }

    /// The first cell of each group that overlaps `span`, with the bits of the cells that do.
    #[inline]
    fn groups_in(self, span: Span) -> impl Iterator<Item = (usize, u64)> {
        let first = self.class.cell_at(span.start - self.start);
        let end = self.class.cell_at(span.end - 1 - self.start) + 1;
        let cells = move |base: usize| bits(first.saturating_sub(base)..(end - base).min(GROUP));
        (first / GROUP * GROUP..end).step_by(GROUP).map(move |base| (base, cells(base)))
    }

    #[inline]
    pub(in crate::heap) fn for_each_cell(self, marked: bool, mut visit: impl FnMut(usize)) {
        for (number, group) in self.groups().iter().enumerate() {
            let mut cells = group.cells(marked);
            while cells != 0 {
                visit(number * GROUP + cells.trailing_zeros() as usize);
                cells &= cells - 1;
            }
        }
    }

    /// The first cell of each group that has marked cells overlapping `span`, with their bits.
    #[inline]
    pub fn marked_cells_in(self, span: Span) -> impl Iterator<Item = (usize, u64)> {
        self.groups_in(span)
            .map(move |(base, wanted)| (base, self.group_of(base).cells(true) & wanted))
            .filter(|&(_, cells)| cells != 0)
    }

    #[inline]
    pub(in crate::heap) fn span_of(self, cells: Range<usize>) -> Span {
        let size = self.header.size();
        Span::sized(self.start + cells.start * size, (cells.end - cells.start) * size)
    }

    pub(in crate::heap) fn count_allocated(self) -> usize {
        self.groups().iter().map(|group| count(group.allocated())).sum()
    }

    /// Frees the unmarked cells, and returns how many it freed and how many are left. No marker may
    /// be running. If a thread holds the block, the block's free cells must have been marked in
    /// advance.
    pub(in crate::heap) fn sweep(self) -> (usize, usize) {
        let (mut freed, mut left, held) = (0, 0, self.holder.get() == Holder::Thread);
        for group in self.groups() {
            let (live, dead) = (group.cells(true), group.cells(false));
            freed += count(dead);
            left += count(live);
            if held {
                group.allocated.fetch_and(!dead, Release);
            } else {
                group.allocated.store(live, Relaxed);
                group.marked.store(live, Relaxed);
            }
        }
        (freed, left)
    }

    /// Clears the marks of all cells. No marker may be running.
    pub(in crate::heap) fn clear_marks(self) {
        self.groups().iter().for_each(|group| group.marked.store(0, Relaxed));
    }
}

/// Marks the block's header link if the group had no `earlier_marks`. Otherwise whoever set the
/// first of those has seen to the header link.
#[inline(always)]
fn mark_header_link(earlier_marks: u64, block: impl FnOnce() -> Block) {
    if earlier_marks == 0 {
        os::rarely();
        block().header.link.mark();
    }
}

/// Whether a group's word has the cell's bit.
#[inline(always)]
pub fn has(word: u64, cell: usize) -> bool {
    word.wrapping_shr(cell as u32) & 1 != 0
}

/// Returns a group's word with the cell's bit set. The compiler would use a variable shift here,
/// which takes four times as long.
#[inline(always)]
pub fn with_bit(mut word: u64, cell: usize) -> u64 {
    // SAFETY: changes only a register and the flags.
    unsafe {
        std::arch::asm!("bts {}, {}", inout(reg) word, in(reg) cell, options(pure, nomem, nostack))
    };
    word
}

#[inline(always)]
pub fn bit(cell: usize) -> u64 {
    1 << (cell % GROUP)
}

/// A word with the bits of a non-empty range set.
#[inline]
pub fn bits(range: Range<usize>) -> u64 {
    (u64::MAX >> (GROUP - (range.end - range.start))) << range.start
}

/// Takes the lowest run of set bits out of a word.
#[inline]
pub fn pop_run(word: &mut u64) -> Option<Range<usize>> {
    if *word == 0 {
        return None;
    }
    let start = word.trailing_zeros() as usize;
    let carried = word.wrapping_add(1 << start);
    *word &= carried;
    Some(start..carried.trailing_zeros() as usize)
}

/// Counts the set bits of a word. Empty and full words are tested for first, because most words are
/// one or the other and baseline x86-64 has no instruction for counting bits.
#[inline]
pub fn count(word: u64) -> usize {
    match word {
        0 => 0,
        u64::MAX => GROUP,
        _ => std::hint::black_box(word).count_ones() as usize,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_come_out_lowest_first_up_to_the_top_bit() {
        let mut word = bits(0..1) | bits(3..7) | bits(60..64);
        let runs: Vec<_> = std::iter::from_fn(|| pop_run(&mut word)).collect();
        assert_eq!(runs, [0..1, 3..7, 60..64]);
        assert_eq!(pop_run(&mut bits(0..64)), Some(0..64));
    }
}
