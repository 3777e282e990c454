//! From a word to its block and cell, with two table reads and a multiplication.
//!
//! The index has a word for each unit of the heap, and for some way beyond it. Unit 0 is never
//! used and its record stays empty. A free unit's word is zero and so leads to that record, where
//! no cell is allocated: marking needs no test for free units.

use super::block::{GROUP, RECORD_BYTES, bit};
use super::size_class::{Class, GRANULE, UNIT};
use super::{Block, Object, Scan, Shape};
use crate::os::{Address, Span, WORD};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// What a marker does with a cell that it has just marked.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Action {
    ScanWords,
    Trace,
    /// Read the block's header to find out.
    LookCloser,
    Nothing,
}

/// One word of the index, so that it is never seen half written.
#[derive(Clone, Copy)]
pub struct UnitInfo(u64);

impl UnitInfo {
    const FREE: Self = Self(0);

    fn new(first_unit: usize, class: Class, action: Action) -> Self {
        let (class, size, action) = (u64::from(class.0), class.size() as u64, action as u64);
        Self(class | action << 8 | size << 16 | (first_unit as u64) << 32)
    }

    #[inline(always)]
    fn class(self) -> Class {
        Class(self.0 as u8)
    }

    #[inline(always)]
    pub fn action(self) -> Action {
        match (self.0 >> 8) & 3 {
            0 => Action::ScanWords,
            1 => Action::Trace,
            2 => Action::LookCloser,
            _ => Action::Nothing,
        }
    }

    /// Zero for a large object.
    #[inline(always)]
    pub fn cell_size(self) -> usize {
        (self.0 >> 16) as u16 as usize
    }

    #[inline(always)]
    fn first_unit(self) -> usize {
        (self.0 >> 32) as usize
    }

    #[inline(always)]
    pub fn is_free(self) -> bool {
        self.0 == Self::FREE.0
    }
}

/// Where a word points. The cell may be free.
#[derive(Clone, Copy)]
pub struct Place {
    pub info: UnitInfo,
    pub block: Block,
    pub cell: usize,
}

impl Place {
    /// The cell's distance from the heap's base.
    #[inline(always)]
    pub fn offset(self) -> usize {
        self.info.first_unit() * UNIT + self.cell * self.info.cell_size()
    }
}

/// The addresses of the heap and of its tables. They never move, and the tables never shrink.
#[derive(Clone, Copy)]
pub struct BlockIndex {
    pub base: Address,
    pub(super) infos: Address,
    pub(super) records: Address,
    /// A bit for each free unit that a word has been seen to point at.
    pub(super) blacklist: Address,
    /// Under `verify`, a bit for each granule that a word has pointed at while it was free.
    pub(super) dangling: Option<Address>,
}

impl BlockIndex {
    #[inline(always)]
    fn word(&self, table: Address, number: usize) -> &AtomicU64 {
        // SAFETY: callers stay within `reach`, for which the store has mapped every table.
        unsafe { &*(table + number * WORD).as_ptr() }
    }

    /// How many bytes from `base` the tables cover. Unit 0's unused header holds the number.
    #[inline(always)]
    pub fn reach(&self) -> usize {
        self.word(self.records, 0).load(Acquire) as usize
    }

    pub(super) fn set_reach(&self, bytes: usize) {
        self.word(self.records, 0).store(bytes as u64, Release);
    }

    #[inline(always)]
    pub(super) fn record(&self, unit: usize) -> Address {
        self.records + unit * RECORD_BYTES
    }

    #[inline]
    pub(super) fn units(&self, span: Span) -> std::ops::Range<usize> {
        (span.start - self.base) / UNIT..(span.end - self.base).div_ceil(UNIT)
    }

    /// # Safety
    /// `offset` is less than [`BlockIndex::reach`].
    #[inline(always)]
    pub unsafe fn place(&self, offset: usize) -> Place {
        let info = UnitInfo(self.word(self.infos, offset / UNIT).load(Acquire));
        let cell = info.class().cell_at(offset - info.first_unit() * UNIT);
        // SAFETY: the index names a live block or unit 0, whose bitmap can be read like a block's.
        Place { info, block: unsafe { Block::at(self.record(info.first_unit())) }, cell }
    }

    #[inline]
    fn place_of(&self, address: Address) -> Option<Place> {
        let offset = address - self.base;
        // SAFETY: just checked.
        (offset < self.reach()).then(|| unsafe { self.place(offset) })
    }

    #[inline]
    pub fn find(&self, address: Address) -> Option<Object> {
        let Place { block, cell, .. } = self.place_of(address)?;
        let object = Object { entry: block.entry(), cell };
        (block.is_allocated(cell) && object.span().contains(address)).then_some(object)
    }

    /// The block that has this address among its units.
    #[inline]
    pub fn block_at(&self, address: Address) -> Option<Block> {
        self.place_of(address).filter(|place| !place.info.is_free()).map(|place| place.block)
    }

    /// Splits a span of the heap at block boundaries. A part comes with its block if that may hold
    /// pointers.
    pub(super) fn parts(self, mut span: Span) -> impl Iterator<Item = (Option<Block>, Span)> {
        std::iter::from_fn(move || {
            let Place { info, block, .. } =
                self.place_of(span.start).filter(|_| !span.is_empty())?;
            let (block, end) = if info.is_free() || info.action() == Action::Nothing {
                (None, (span.start + 1).align_up(UNIT))
            } else {
                let scanned = block.entry().kind.get().scan != Scan::Nothing;
                (scanned.then_some(block), block.span().end)
            };
            let part = Span::new(span.start, end.min(span.end));
            span.start = part.end;
            Some((block, part))
        })
    }

    /// Enters a block, or brings its action up to date.
    pub(super) fn publish(&self, block: Block) {
        let entry = block.entry();
        let action = match entry.kind.get().scan {
            _ if entry.shape == Shape::Large || entry.is_awaited() => Action::LookCloser,
            Scan::Nothing => Action::Nothing,
            Scan::Words => Action::ScanWords,
            Scan::Traced | Scan::TracedExternally => Action::Trace,
        };
        let first_unit = self.units(block.span()).start;
        self.fill(block, UnitInfo::new(first_unit, block.class, action));
    }

    pub(super) fn withdraw(&self, block: Block) {
        self.fill(block, UnitInfo::FREE);
    }

    fn fill(&self, block: Block, info: UnitInfo) {
        for unit in self.units(block.span()) {
            self.word(self.infos, unit).store(info.0, Release);
        }
    }

    /// Notes that a word points into the free unit at `offset`, which is within reach. An object
    /// placed there would be kept alive by it.
    #[cold]
    pub fn add_to_blacklist(&self, offset: usize) {
        let (word, bit) = (self.word(self.blacklist, offset / UNIT / GROUP), bit(offset / UNIT));
        if word.load(Relaxed) & bit == 0 {
            word.fetch_or(bit, Relaxed);
        }
    }

    #[inline]
    pub(super) fn blacklisted(&self, group: usize) -> u64 {
        self.word(self.blacklist, group).load(Relaxed)
    }

    pub(super) fn clear_blacklist(&self) {
        for group in 0..(self.reach() / UNIT).div_ceil(GROUP) {
            self.word(self.blacklist, group).store(0, Relaxed);
        }
    }

    /// Under `verify`, notes that words may point into `span` although it is free. If an object is
    /// put there later, such a word is no evidence of a missed write.
    pub fn note_dangling(&self, span: Span) {
        let Some(table) = self.dangling else { return };
        for granule in (span.start - self.base) / GRANULE..(span.end - self.base).div_ceil(GRANULE)
        {
            self.word(table, granule / GROUP).fetch_or(bit(granule), Relaxed);
        }
    }

    /// `address` is within reach.
    pub fn was_dangling(&self, address: Address) -> bool {
        let granule = (address - self.base) / GRANULE;
        let noted = |table| self.word(table, granule / GROUP).load(Relaxed) & bit(granule) != 0;
        self.dangling.is_some_and(noted)
    }
}
