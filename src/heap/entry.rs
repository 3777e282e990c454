//! Entries of the allocation list, their headers, and the objects in them.

use super::{Block, KindId};
use crate::os::{Address, Span};
use std::cell::Cell;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// The address of the next entry, with this entry's mark in the low bit. Markers set the mark
/// while the holder of the heap's lock changes the address, so both are atomic updates.
#[derive(Default)]
pub struct TaggedLink(AtomicUsize);

impl TaggedLink {
    const MARK: usize = 1;

    #[inline]
    pub fn next(&self) -> Option<Entry> {
        NonNull::new((self.0.load(Relaxed) & !Self::MARK) as *mut Header).map(Entry)
    }

    #[inline]
    pub(super) fn set_next(&self, next: Option<Entry>) {
        let next = next.map_or(0, |entry| entry.0.as_ptr() as usize);
        self.0.fetch_xor((self.0.load(Relaxed) & !Self::MARK) ^ next, Relaxed);
    }

    #[inline]
    pub fn is_marked(&self) -> bool {
        self.0.load(Relaxed) & Self::MARK != 0
    }

    /// Returns whether this call set the mark.
    #[inline]
    pub fn mark(&self) -> bool {
        !self.is_marked() && self.0.fetch_or(Self::MARK, Relaxed) & Self::MARK == 0
    }

    /// No marker may be running.
    #[inline]
    pub(super) fn unmark(&self) {
        self.0.store(self.0.load(Relaxed) & !Self::MARK, Relaxed);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A [`Block`] of small cells.
    Cells,
    /// A [`Block`] whose one cell is a large object.
    Large,
    /// One object from `malloc`, which follows its header unless that is a [`DetachedHeader`].
    Malloced,
}

/// The `Cell` fields change only under the heap's lock. Of those, markers read only `awaited`,
/// which changes while they rest.
#[repr(C)]
pub struct Header {
    pub link: TaggedLink,
    /// Of each object in the entry.
    size: AtomicUsize,
    pub(super) previous: Cell<Option<Entry>>,
    pub kind: KindId,
    pub shape: Shape,
    /// For a `Malloced` entry, the object lies 2^this bytes into what `malloc` gave. It is 0
    /// in a [`DetachedHeader`].
    pub(super) offset_log: u8,
    pub(super) young: Cell<bool>,
    /// One of its objects may be named in a table of finalizers or weak references.
    pub attached: Cell<bool>,
    /// Someone wants to hear when one of its objects gets marked.
    pub(super) awaited: Cell<bool>,
    /// How many pages of a block of cells have been returned to the system.
    pub(super) hollow_pages: Cell<u8>,
}

impl Header {
    pub(super) fn new(shape: Shape, kind: KindId, size: usize) -> Self {
        Self {
            link: TaggedLink::default(),
            size: AtomicUsize::new(size),
            previous: Cell::new(None),
            kind,
            shape,
            offset_log: 0,
            young: Cell::new(true),
            attached: Cell::new(false),
            awaited: Cell::new(false),
            hollow_pages: Cell::new(0),
        }
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.size.load(Relaxed)
    }

    pub(super) fn set_size(&self, size: usize) {
        self.size.store(size, Relaxed);
    }

    /// What an object adds to the statistics. An empty one must still bring a collection nearer.
    #[inline]
    pub fn counted_size(&self) -> usize {
        self.size().max(1)
    }

    #[inline]
    pub fn is_awaited(&self) -> bool {
        self.awaited.get()
    }
}

/// The header of a `Malloced` entry whose object is all that `malloc` gave.
#[repr(C)]
pub(super) struct DetachedHeader {
    pub header: Header,
    pub start: Address,
}

/// Invariant: points at the header of an entry that hasn't been released. Entries are released
/// only under the heap's lock and never during marking, so a handle is good for as long as its
/// holder has the lock, marks, or keeps an object of the entry alive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Entry(NonNull<Header>);

impl Deref for Entry {
    type Target = Header;

    #[inline]
    fn deref(&self) -> &Header {
        // SAFETY: the type's invariant.
        unsafe { self.0.as_ref() }
    }
}

impl Entry {
    /// # Safety
    /// The header of a live entry is at `header`.
    #[inline]
    pub(super) unsafe fn at(header: Address) -> Self {
        // SAFETY: a live header isn't at address zero.
        Self(unsafe { NonNull::new_unchecked(header.as_ptr()) })
    }

    #[inline]
    pub(super) fn header(self) -> Address {
        Address::of(self.0.as_ptr())
    }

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
                unsafe { self.0.cast::<DetachedHeader>().as_ref() }.start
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
}

/// One cell of an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Object {
    pub entry: Entry,
    pub cell: usize,
}

impl Object {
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

    /// No marker may be running.
    pub fn unmark(self) {
        match self.entry.block() {
            Some(block) => block.unmark(self.cell),
            None => self.entry.link.unmark(),
        }
    }

    /// Whether some thread has freed it by hand and keeps it for reuse. It reads the object.
    #[inline(always)]
    pub fn is_stashed(self) -> bool {
        // SAFETY: an object can be read.
        self.entry.shape == Shape::Cells
            && unsafe { super::blocks::stash::is_stashed(self.start()) }
    }

    /// Returns whether this call set the mark.
    #[inline]
    pub fn mark(self) -> bool {
        match self.entry.block() {
            Some(block) => block.mark(self.cell),
            None => self.entry.link.mark(),
        }
    }
}
