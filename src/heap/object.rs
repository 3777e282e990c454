//! The objects in an entry. An entry is a block or comes from `malloc`, and keeps its objects'
//! addresses and marks accordingly. The methods here hide that difference.

use super::blocks::block::{GROUP, has};
use super::blocks::free_list;
use super::entry::{DetachedHeader, Header};
use super::{Block, Entry, Shape};
use crate::os::{Address, Span, thread};

/// Under `verify`, freed memory is filled with this byte. As a pointer it is not canonical.
const POISON: u8 = 0xDB;

impl Entry {
    #[inline]
    pub fn block(self) -> Option<Block> {
        // SAFETY: the header of every other shape is the start of a block's record.
        (self.shape != Shape::Malloced).then(|| unsafe { Block::at(self.header()) })
    }

    /// The address of the first object.
    #[inline]
    pub fn start(self) -> Address {
        match self.block() {
            Some(block) => block.start,
            None if self.offset_log == 0 => {
                // SAFETY: only a detached header has no offset.
                unsafe { &*self.header().as_ptr::<DetachedHeader>() }.start
            }
            None => self.header() + size_of::<Header>(),
        }
    }

    /// Visits the allocated objects whose mark is as given.
    #[inline]
    pub fn for_each_object(self, marked: bool, mut visit: impl FnMut(Object)) {
        match self.block() {
            Some(block) => block.for_each_cell(marked, |cell| visit(Object { entry: self, cell })),
            None if self.link.is_marked() == marked => visit(Object { entry: self, cell: 0 }),
            None => {}
        }
    }

    /// The allocated objects among some `cells` of the group that begins with cell `first`.
    pub fn objects_in_group(self, first: usize, cells: u64) -> impl Iterator<Item = Object> {
        let block = self.block().filter(|block| first < block.class.cells());
        let cells = cells & block.expect("the entry has that group").group_of(first).allocated();
        let numbers = (0..GROUP).filter(move |&number| has(cells, number));
        numbers.map(move |number| Object { entry: self, cell: first + number })
    }
}

/// One cell of an entry. Only the heap makes these, and only for cells that it has found allocated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Object {
    pub(super) entry: Entry,
    pub(super) cell: usize,
}

impl Object {
    #[inline(always)]
    pub fn entry(self) -> Entry {
        self.entry
    }

    /// The object's number in its entry.
    #[inline(always)]
    pub fn cell(self) -> usize {
        self.cell
    }

    #[inline]
    pub fn start(self) -> Address {
        self.entry.start() + self.cell * self.entry.size()
    }

    #[inline]
    pub fn span(self) -> Span {
        Span::sized(self.start(), self.entry.size())
    }

    #[inline]
    pub fn is_marked(self) -> bool {
        match self.entry.block() {
            Some(block) => block.is_marked(self.cell),
            None => self.entry.link.is_marked(),
        }
    }

    /// Clears the object's mark. No marker may be running.
    pub fn unmark(self) {
        match self.entry.block() {
            Some(block) => block.unmark(self.cell),
            None => self.entry.link.unmark(),
        }
    }

    /// Whether some thread has freed the object by hand, and keeps it on a free list for reuse. The
    /// test reads the object's memory.
    #[inline(always)]
    pub fn is_on_free_list(self) -> bool {
        // SAFETY: an object can be read.
        self.entry.shape == Shape::Cells && unsafe { free_list::is_on_free_list(self.start()) }
    }

    /// Marks the object, and returns whether this call set the mark.
    #[inline]
    pub fn mark(self) -> bool {
        match self.entry.block() {
            Some(block) => block.mark(self.cell),
            None => self.entry.link.mark(),
        }
    }

    /// Calls the `drop` of the object's kind, if it has one.
    pub(super) fn run_drop(self) {
        if let Some(drop) = self.entry.kind.get().drop {
            // SAFETY: the program registered this callback for objects of this kind.
            thread::without_cancellation(|| unsafe { drop(self.start().as_ptr()) });
        }
    }

    /// Fills the object with [`POISON`].
    ///
    /// # Safety
    /// The object is dead. No marker is running, since one could still be tracing it.
    pub(super) unsafe fn poison(self) {
        // SAFETY: the caller's promise.
        unsafe { self.span().fill(POISON) };
    }
}
