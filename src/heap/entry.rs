//! Entries of the allocation list, and their headers. [`super::object`] leads to what is in them.

use super::KindId;
use crate::os::Address;
use std::cell::Cell;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// A header link: the address of the next entry, with this entry's mark in the low bit. Markers set
/// the mark while the holder of the heap's lock changes the address, so both are atomic updates.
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

    /// Marks the entry, and returns whether this call set the mark.
    #[inline]
    pub fn mark(&self) -> bool {
        !self.is_marked() && self.0.fetch_or(Self::MARK, Relaxed) & Self::MARK == 0
    }

    /// Clears the entry's mark. No marker may be running.
    #[inline]
    pub(super) fn unmark(&self) {
        self.0.store(self.0.load(Relaxed) & !Self::MARK, Relaxed);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A [`Block`](super::Block) of small cells.
    Cells,
    /// A block whose one cell is a large object.
    Large,
    /// One object from `malloc`, which follows its header unless that is a [`DetachedHeader`].
    Malloced,
}

/// The header of an entry. Its `Cell` fields change only under the heap's lock. Of those, markers
/// read only `awaited`, which changes while no marker runs.
#[repr(C)]
pub struct Header {
    pub link: TaggedLink,
    /// The size of each object in the entry.
    size: AtomicUsize,
    pub(super) previous: Cell<Option<Entry>>,
    pub kind: KindId,
    pub shape: Shape,
    /// The object of a `Malloced` entry lies `1 << offset_log` bytes into what `malloc` gave. The
    /// field is 0 in a [`DetachedHeader`].
    pub(super) offset_log: u8,
    pub(super) young: Cell<bool>,
    /// One of the entry's objects may be named in a table of finalizers or weak references.
    pub attached: Cell<bool>,
    /// Markers are to report each of the entry's objects that they mark.
    pub(super) awaited: Cell<bool>,
    /// How many pages of a block of cells have been returned to the system.
    pub(super) decommitted_pages: Cell<u8>,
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
            decommitted_pages: Cell::new(0),
        }
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.size.load(Relaxed)
    }

    pub(super) fn set_size(&self, size: usize) {
        self.size.store(size, Relaxed);
    }

    /// The bytes that an object adds to the statistics. An empty object counts as one byte, because
    /// it must still bring a collection nearer.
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

/// A handle to an entry. Invariant: the handle points at the header of an entry that hasn't been
/// released. Entries are released only under the heap's lock and never during marking, so a handle
/// is good for as long as its holder has the lock, marks, or keeps an object of the entry alive.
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
}
