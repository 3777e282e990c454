//! From a word to its block and cell, with one table read and a multiplication.
//!
//! The index has a [`UnitInfo`] for each unit of the heap, and for some way beyond it. Unit 0 is
//! never used, which lets zeros stand for a free unit.

use super::block::{GROUP, Group, RECORD_BYTES, Record, bit, has};
use super::size_class::{GRANULE, UNIT};
use super::unit_info::{Action, Tagged, UnitInfo};
use crate::heap::{Block, Object, Scan};
use crate::os::{Address, Span, WORD};
use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

const GROUPS_PER_UNIT: usize = RECORD_BYTES / size_of::<Group>();

/// The addresses of the heap and of its tables. They never move, and the tables never shrink.
#[derive(Clone, Copy)]
pub struct BlockIndex {
    pub base: Address,
    pub(in crate::heap) infos: Address,
    pub(in crate::heap) records: Address,
    /// A bit for each free unit that a word has been seen to point at.
    pub(in crate::heap) blacklist: Address,
    /// A flag for each unit whose block hasn't been allocated from since it was swept.
    pub(in crate::heap) old: Address,
    /// Under `verify`, a bit for each granule that a word has pointed at while it was free.
    pub(in crate::heap) dangling: Option<Address>,
}

impl BlockIndex {
    #[inline]
    pub fn verifies(&self) -> bool {
        self.dangling.is_some()
    }

    #[inline(always)]
    fn word(&self, table: Address, number: usize) -> &AtomicU64 {
        // SAFETY: callers stay within `reach`, for which the store has mapped every table.
        unsafe { &*(table + number * WORD).as_ptr() }
    }

    /// How many bytes from `base` the tables cover. The number is kept in unit 0's unused header.
    #[inline(always)]
    pub fn reach(&self) -> usize {
        self.word(self.records, 0).load(Acquire) as usize
    }

    pub(in crate::heap) fn set_reach(&self, bytes: usize) {
        self.word(self.records, 0).store(bytes as u64, Release);
    }

    #[inline(always)]
    pub(in crate::heap) fn record(&self, unit: usize) -> Address {
        self.records + unit * RECORD_BYTES
    }

    #[inline]
    pub(in crate::heap) fn units(&self, span: Span) -> Range<usize> {
        (span.start - self.base) / UNIT..(span.end - self.base).div_ceil(UNIT)
    }

    /// # Safety
    /// `address` is within reach, and the region outlives `'a`.
    #[inline(always)]
    pub unsafe fn info<'a>(&self, address: Address) -> &'a UnitInfo {
        let origin = self.infos - self.base.0 / UNIT * size_of::<UnitInfo>();
        // SAFETY: the caller's promise.
        unsafe { &*(origin + address.0 / UNIT * size_of::<UnitInfo>()).as_ptr() }
    }

    /// # Safety
    /// `info` comes from this index and isn't free.
    #[inline(always)]
    pub unsafe fn block(&self, info: &UnitInfo) -> Block {
        // SAFETY: a block's bitmaps follow its record.
        unsafe { Block::at(Address::of(self.group(info, 0)) - size_of::<Record>()) }
    }

    /// # Safety
    /// As for [`BlockIndex::block`], and `cell` comes from `info`. The block outlives `'a`.
    #[inline(always)]
    pub unsafe fn group<'a>(&self, info: &UnitInfo, cell: usize) -> &'a Group {
        // SAFETY: the caller's promise.
        unsafe { &*self.records.as_ptr::<Group>().add(info.group_number(cell)) }
    }

    /// Returns a number that is greater than every group's.
    #[inline(always)]
    pub fn groups(&self) -> usize {
        self.reach() / UNIT * GROUPS_PER_UNIT
    }

    /// Whether any of these groups, which must be within reach, may belong to a block of small
    /// cells. Returns `None` if their units are all free.
    pub fn has_cells_among(&self, groups: Range<usize>) -> Option<bool> {
        let unit = |group| self.base + group / GROUPS_PER_UNIT * UNIT;
        let infos = || self.infos_of(Span::new(unit(groups.start), unit(groups.end)));
        infos().any(|info| info.group_number(0) != 0).then(|| infos().any(UnitInfo::is_simple))
    }

    /// The addresses of the group with this number and of a [`UnitInfo`] of its block. The info can
    /// be found because a block's groups lie in the room of the block's own units.
    #[inline(always)]
    pub fn places_of_group(&self, number: usize) -> (Address, Address) {
        let unit = number as u32 / GROUPS_PER_UNIT as u32;
        (
            self.records + number * size_of::<Group>(),
            self.infos + unit as usize * size_of::<UnitInfo>(),
        )
    }

    /// The group with this number, a [`UnitInfo`] of its block, and the number of the group's first
    /// cell.
    ///
    /// # Safety
    /// The number comes from [`UnitInfo::group_number`], for a block that outlives `'a`.
    #[inline(always)]
    pub unsafe fn group_numbered<'a>(&self, number: usize) -> (&'a Group, &'a UnitInfo, usize) {
        let (group, info) = self.places_of_group(number);
        // SAFETY: the caller's promise.
        let (group, info) = unsafe { (&*group.as_ptr::<Group>(), &*info.as_ptr::<UnitInfo>()) };
        (group, info, (number - info.group_number(0)) * GROUP)
    }

    #[inline]
    fn look_up(&self, address: Address) -> Option<(&UnitInfo, Block)> {
        // SAFETY: each step has just been checked. The block may be released at any moment if the
        // address is that of no live object, so the check and the use share one load.
        unsafe {
            let info = (address - self.base < self.reach()).then(|| self.info(address))?;
            let groups = info.groups.load(Acquire) as usize * size_of::<Group>();
            (groups != 0).then(|| (info, Block::at(self.records + groups - size_of::<Record>())))
        }
    }

    #[inline]
    pub fn find(&self, address: Address) -> Option<Object> {
        let block = self.block_at(address)?;
        let (class, offset) = (block.class, address - block.start);
        let object = Object { entry: block.entry(), cell: class.cell_at(offset) };
        let inside = offset < class.cells() * object.entry.size() && object.cell < class.cells();
        (inside && block.is_allocated(object.cell)).then_some(object)
    }

    /// A shortcut to the allocated cell that starts at `address`. Returns the cell's block, number
    /// and span, and whether it is marked. The shortcut misses large objects and the cells of
    /// awaited blocks. The block must not be released meanwhile.
    #[inline(always)]
    pub fn cell_starting_at(&self, address: Address) -> Option<(Block, usize, Span, bool)> {
        // SAFETY: the address is within reach, and a simple unit isn't free.
        unsafe {
            let info = (address - self.base < self.reach()).then(|| self.info(address))?;
            let (cell, first) = (info.simple_cell_at(address)?, info.first_cell());
            let (group, span) =
                (self.group(info, cell), Span::sized(address, first.words() * WORD));
            (first.skip(cell).distance_to(address) == 0 && has(group.allocated(), cell))
                .then(|| (self.block(info), cell, span, has(group.marked(), cell)))
        }
    }

    /// Whether `address` points into a marked object. No block may be released meanwhile.
    #[inline]
    pub fn is_marked(&self, address: Address) -> bool {
        // SAFETY: the address is within reach, and a simple unit isn't free.
        let simple = (address - self.base < self.reach()).then(|| unsafe {
            let info = self.info(address);
            info.simple_cell_at(address).map(|cell| has(self.group(info, cell).cells(true), cell))
        });
        simple.flatten().unwrap_or_else(|| self.find(address).is_some_and(Object::is_marked))
    }

    /// The block that has this address among its units.
    #[inline]
    pub fn block_at(&self, address: Address) -> Option<Block> {
        self.look_up(address).map(|(_, block)| block)
    }

    /// The first cell of the block that has this address among its units, and that block.
    #[inline]
    pub fn cells_at(&self, address: Address) -> Option<(Tagged, Block)> {
        self.look_up(address).map(|(info, block)| (info.first_cell(), block))
    }

    /// Splits a span of the heap at block boundaries. A part comes with its block if the block may
    /// hold pointers.
    pub(in crate::heap) fn parts(
        self,
        mut span: Span,
    ) -> impl Iterator<Item = (Option<Block>, Span)> {
        std::iter::from_fn(move || {
            let (block, end) = match self.look_up(Some(span.start).filter(|_| !span.is_empty())?) {
                Some((info, block)) if !info.first_cell().is_atomic() => {
                    (Some(block), block.span().end)
                }
                Some((info, block)) if info.first_cell().words() == 0 => (None, block.span().end),
                _ => (None, (span.start + 1).align_up(UNIT)),
            };
            let part = Span::new(span.start, end.min(span.end));
            span.start = part.end;
            Some((block, part))
        })
    }

    /// Enters a block in the index, or brings the infos of its units up to date.
    pub(in crate::heap) fn publish(&self, block: Block) {
        self.publish_part(block, block.span());
    }

    pub(in crate::heap) fn publish_part(&self, block: Block, part: Span) {
        let entry = block.entry();
        let action = match entry.kind.get().scan {
            Scan::Nothing => Action::Nothing,
            Scan::Words => Action::ScanWords,
            Scan::Traced | Scan::TracedExternally => Action::Trace,
        };
        let (words, record) =
            (block.class.size() / WORD, self.record(self.units(block.span()).start));
        let first_cell = (action as usize) << Tagged::ACTION_SHIFT
            | words << Tagged::WORDS_SHIFT
            | block.start.0;
        let groups = (record + size_of::<Record>() - self.records) / size_of::<Group>();
        let reciprocal = if entry.is_awaited() { 0 } else { block.class.reciprocal() };
        self.infos_of(part).for_each(|info| info.set(first_cell, groups as u32, reciprocal));
    }

    pub(in crate::heap) fn withdraw(&self, part: Span) {
        self.infos_of(part).for_each(|info| info.set(0, 0, 0));
        self.set_old(part, false);
    }

    /// Whether all objects in the unit at `address` have survived a collection. The answer changes
    /// to no before a new object is made there.
    ///
    /// # Safety
    /// `address` is within reach.
    #[inline(always)]
    pub unsafe fn is_old(&self, address: Address) -> bool {
        let origin = self.old - self.base.0 / UNIT;
        // SAFETY: the caller's promise.
        unsafe { (*(origin + address.0 / UNIT).as_ptr::<AtomicBool>()).load(Acquire) }
    }

    /// Sets what [`BlockIndex::is_old`] says of `part`, which must be whole units of a block.
    pub(in crate::heap) fn set_old(&self, part: Span, old: bool) {
        for unit in self.units(part) {
            // SAFETY: a block lies within reach.
            unsafe { (*(self.old + unit).as_ptr::<AtomicBool>()).store(old, Release) };
        }
    }

    /// The infos of `part`, which must be whole units within reach.
    fn infos_of(&self, part: Span) -> impl Iterator<Item = &UnitInfo> {
        // SAFETY: the caller's promise.
        part.chunks(UNIT).map(|unit| unsafe { self.info(unit.start) })
    }

    /// Takes note of a word within reach that points at no object. If the word points into a free
    /// unit, that unit is blacklisted, because the word would keep alive an object placed there.
    pub fn note_false_pointer(&self, address: Address) {
        if self.look_up(address).is_some() {
            return;
        }
        let unit = (address - self.base) / UNIT;
        let (word, bit) = (self.word(self.blacklist, unit / GROUP), bit(unit));
        if word.load(Relaxed) & bit == 0 {
            word.fetch_or(bit, Relaxed);
        }
    }

    #[inline]
    pub(in crate::heap) fn blacklisted(&self, group: usize) -> u64 {
        self.word(self.blacklist, group).load(Relaxed)
    }

    pub(in crate::heap) fn clear_blacklist(&self) {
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

    /// Whether [`BlockIndex::note_dangling`] has noted `address`, which must be within reach.
    pub fn was_dangling(&self, address: Address) -> bool {
        let granule = (address - self.base) / GRANULE;
        let noted = |table| self.word(table, granule / GROUP).load(Relaxed) & bit(granule) != 0;
        self.dangling.is_some_and(noted)
    }
}
