//! The block heap's memory: mapping it, handing it out in runs of units, and giving it back.
//!
//! The lowest run that fits is taken, so the same warm memory serves again and again and the top of
//! the heap stays free to be returned. A unit that isn't *resident* is known to read as zero.

use super::block::GROUP;
use super::extents::Extents;
use super::huge_pages::{Contents, HugePages};
use super::size_class::UNIT;
use super::tables::Tables;
use super::unit_set::{self, UnitSet};
use crate::heap::{BlockIndex, Settings};
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::{Address, MIB, OutOfMemory, PAGE, Span, Window};
use std::ops::Range;

/// The heap's mapping grows by its size divided by this number, to keep system calls few.
const GROWTH_SHARE: usize = 8;
/// The index looks this far beyond the heap, so that false pointers there are blacklisted in time.
const LOOKAHEAD: usize = 32 * MIB;
/// Avoiding the blacklist may leave the mapping this much larger than twice what is in use.
const BLACKLIST_ALLOWANCE: usize = 64 * MIB;
/// For each length of run up to this many units, the pool remembers where the last search ended.
const REMEMBERED_LENGTHS: usize = 16;

pub struct UnitPool {
    window: Window,
    pub index: BlockIndex,
    tables: Tables,
    huge_pages: HugePages,
    executable: bool,
    capacity: usize,
    extents: Extents,
    /// One past the highest mapped unit. Units in gaps between the extents are never free.
    mapped: usize,
    used: usize,
    free: UnitSet,
    resident: UnitSet,
    resident_count: usize,
    /// One past the highest resident unit.
    frontier: usize,
    /// No run of length `n + 1` starts below `search_from[avoiding the blacklist][n]`.
    search_from: [[usize; REMEMBERED_LENGTHS]; 2],
}

impl UnitPool {
    pub fn new(
        Settings { verify, huge_pages, executable, .. }: Settings,
    ) -> Result<Self, OutOfMemory> {
        let window = Window::new()?;
        // The last quarter is ample for the tables, and the rest is small enough for `UnitInfo`.
        let capacity = (window.span().len() / 4 * 3 / HUGE_PAGE) * HUGE_PAGE / UNIT;
        let (tables, index) = Tables::new(window.span().start, capacity, verify);
        let mut pool = Self {
            window,
            index,
            tables,
            huge_pages: HugePages::new(index.base, huge_pages),
            executable,
            capacity,
            extents: Extents::default(),
            mapped: 0,
            used: 0,
            free: UnitSet::default(),
            resident: UnitSet::default(),
            resident_count: 0,
            frontier: 0,
            search_from: [[0; REMEMBERED_LENGTHS]; 2],
        };
        pool.map_up_to(HUGE_PAGE / UNIT)?;
        pool.free.remove(0..1);
        Ok(pool)
    }

    pub fn span(&self, units: Range<usize>) -> Span {
        Span::sized(self.index.base + units.start * UNIT, units.len() * UNIT)
    }

    pub fn mapped(&self) -> Span {
        self.span(0..self.mapped)
    }

    /// The parts of `span` that the heap has mapped.
    pub fn own_parts(&self, span: Span) -> impl Iterator<Item = Span> {
        self.extents.within(span)
    }

    pub fn used_bytes(&self) -> usize {
        self.used * UNIT
    }

    pub fn resident_bytes(&self) -> usize {
        self.resident_count * UNIT
    }

    /// The huge pages that the heap has asked for and has yet to touch.
    pub fn untouched(&self) -> Span {
        let top = self.own_parts(self.span(self.frontier..self.mapped)).last();
        let top = top.map(|top| top.shrink_to(HUGE_PAGE)).filter(|top| !top.is_empty());
        top.filter(|top| self.huge_pages.is_advised(Span::sized(top.start, 1))).unwrap_or_default()
    }

    /// The stretch that has the huge pages in use, which is worth collapsing. The kernel refuses to
    /// collapse those parts of it for which huge pages weren't asked.
    pub fn solid(&self) -> Span {
        let first = self.own_parts(self.span(0..self.frontier)).next();
        first.map(|first| self.huge_pages.advised_in(first)).unwrap_or_default()
    }

    pub fn free_units(&self) -> &UnitSet {
        &self.free
    }

    /// Takes the units for `bytes`. [`UnitPool::occupy`] must follow.
    pub fn take(&mut self, bytes: usize, alignment: usize) -> Result<Span, OutOfMemory> {
        let (len, slack) = (bytes.div_ceil(UNIT), alignment.div_ceil(UNIT) - 1);
        let first = self.find(len + slack)?;
        let span = Span::sized(self.span(first..first).start.align_up(alignment), len * UNIT);
        self.free.remove(self.index.units(span));
        self.used += len;
        Ok(span)
    }

    /// Takes exactly these units, if they are free. [`UnitPool::occupy`] must follow.
    pub fn take_exactly(&mut self, span: Span) -> Result<(), OutOfMemory> {
        let units = self.index.units(span);
        let all_free = |pool: &Self, units: Range<usize>| {
            units.end <= pool.mapped && pool.free.count_in(units.clone()) == units.len()
        };
        if units.end > self.mapped && all_free(self, units.start..self.mapped) {
            self.grow(units.len())?;
        }
        all_free(self, units.clone()).then_some(()).ok_or(OutOfMemory)?;
        self.used += units.len();
        self.free.remove(units);
        Ok(())
    }

    /// Decides whether to ask for the huge pages in which `span` is the first thing to be resident.
    fn choose_pages(&mut self, span: Span, contents: Contents) {
        let is_fresh = |page: Span| self.resident.count_in(self.index.units(page)) == 0;
        let mut pages = span.widen_to(HUGE_PAGE).chunks(HUGE_PAGE).filter(|&page| is_fresh(page));
        let Some(first) = pages.next() else { return };
        let fresh = Span::new(first.start, pages.last().unwrap_or(first).end);
        let trusted = self.huge_pages.trust(contents).min(fresh.len());
        let trusted = Span::sized(fresh.start, trusted).shrink_to(HUGE_PAGE);
        // What comes next is probably alike, so the rest of the heap's top gets the same advice.
        let top = self.extents.within(Span::new(fresh.start, self.mapped().end)).next();
        let end = top.filter(|_| fresh.end >= self.span(0..self.frontier).end).unwrap_or(fresh).end;
        let split = if trusted == fresh { end } else { trusted.end };
        self.huge_pages.advise(Span::new(fresh.start, split), true);
        self.huge_pages.advise(Span::new(split, end), false);
    }

    /// Remembers a large object, by which the next one is judged.
    pub fn note_large(&mut self, object: Span) {
        self.huge_pages.note_large(object);
    }

    /// Counts units that were just taken as resident, and makes their first `zeroed` bytes zero.
    pub fn occupy(&mut self, span: Span, zeroed: usize, contents: Contents) {
        self.choose_pages(span, contents);
        let zeroed = Span::sized(span.start, zeroed);
        for stale in self.resident.runs_in(self.index.units(zeroed)) {
            // SAFETY: nothing lives in the units yet.
            unsafe { self.span(stale).intersect(zeroed).fill(0) };
        }
        let units = self.index.units(span);
        self.resident_count += units.len() - self.resident.count_in(units.clone());
        self.frontier = self.frontier.max(units.end);
        self.resident.insert(units);
    }

    pub fn give_back(&mut self, span: Span) {
        let units = self.index.units(span);
        self.used -= units.len();
        self.add_free(units);
    }

    fn add_free(&mut self, units: Range<usize>) {
        for lengths in &mut self.search_from {
            for (before, from) in lengths.iter_mut().enumerate() {
                *from = (*from).min(units.start.saturating_sub(before));
            }
        }
        self.free.insert(units);
    }

    fn find(&mut self, len: usize) -> Result<usize, OutOfMemory> {
        loop {
            if let Some(first) = self.search(len, true) {
                return Ok(first);
            }
            let sparse =
                self.extents.bytes() / UNIT > 2 * (self.used + len) + BLACKLIST_ALLOWANCE / UNIT;
            if let Some(first) = sparse.then(|| self.search(len, false)).flatten() {
                return Ok(first);
            }
            if self.grow(len).is_err() {
                return self.search(len, false).ok_or(OutOfMemory);
            }
        }
    }

    fn search(&mut self, len: usize, avoid_blacklist: bool) -> Option<usize> {
        let from = &mut self.search_from[usize::from(avoid_blacklist)];
        let from = &mut from[len.min(REMEMBERED_LENGTHS) - 1];
        let found = unit_set::first_fit(*from..self.mapped, len, |group| {
            let avoided = if avoid_blacklist { self.index.blacklisted(group) } else { 0 };
            self.free.group(group) & !avoided
        });
        if len <= REMEMBERED_LENGTHS {
            *from = found.unwrap_or(self.mapped);
        }
        found
    }

    /// Starts the blacklist afresh, for a full collection to fill.
    pub fn clear_blacklist(&mut self) {
        self.index.clear_blacklist();
        self.tables.clear_dangling();
        self.search_from = Default::default();
    }

    /// Maps enough for a run of `len` units at the top, and more if the system allows.
    fn grow(&mut self, len: usize) -> Result<(), OutOfMemory> {
        let free_top = self.mapped - self.end_of(|group| !self.free.group(group), self.mapped);
        let least = self.mapped + len.saturating_sub(free_top).max(1);
        let ample = least.max(self.mapped + self.mapped / GROWTH_SHARE);
        self.map_up_to(ample).or_else(|_| self.map_up_to(least))
    }

    fn map_up_to(&mut self, units: usize) -> Result<(), OutOfMemory> {
        let units = units.next_multiple_of(HUGE_PAGE / UNIT);
        if units > self.capacity {
            return Err(OutOfMemory);
        }
        let (wanted, limit) = (self.span(self.mapped..units), self.span(0..self.capacity).end);
        let more = self.extents.map(&self.window, wanted, limit)?;
        let units = self.index.units(more);
        if let Err(error) = self.cover(units.end).and_then(|()| self.huge_pages.cover(more)) {
            // SAFETY: it was mapped just now, and nothing has been put there.
            unsafe { self.extents.unmap_from(&self.window, more.start) };
            return Err(error);
        }
        if self.executable {
            memory::allow_execution(more);
        }
        self.mapped = units.end;
        self.add_free(units);
        Ok(())
    }

    fn cover(&mut self, units: usize) -> Result<(), OutOfMemory> {
        self.free.cover(units)?;
        self.resident.cover(units)?;
        let reach = (units + LOOKAHEAD / UNIT).min(self.capacity);
        self.tables.cover(&self.window, reach, self.huge_pages.enabled)?;
        self.index.set_reach(self.index.reach().max(reach * UNIT));
        Ok(())
    }

    /// One past the highest set bit below `limit`, in the bitmap whose words `word` gives.
    fn end_of(&self, word: impl Fn(usize) -> u64, limit: usize) -> usize {
        let highest = |group: usize| {
            let units = group * GROUP..limit.min((group + 1) * GROUP);
            unit_set::runs(units, &word).last().map(|run| run.end)
        };
        (0..limit.div_ceil(GROUP)).rev().find_map(highest).unwrap_or(0)
    }

    /// Releases free units from the top down: at most `most` bytes, and only while more than `keep`
    /// bytes are resident. Returns whether it has finished. No marker may be running.
    pub fn trim(&mut self, keep: usize, most: usize) -> bool {
        let excess = self.resident_count.saturating_sub(keep / UNIT);
        let (mut quota, mut top) = (excess.min(most / UNIT), self.mapped);
        let finished = quota == excess;
        while quota > 0 {
            let spare = |group| self.free.group(group) & self.resident.group(group);
            let end = self.end_of(spare, top);
            top = self.end_of(|group| !spare(group), end).max(end.saturating_sub(quota));
            if top == end || !self.release(top..end) {
                return true;
            }
            quota -= end - top;
        }
        if excess > 0 {
            self.unmap_top();
        }
        finished
    }

    /// Returns pages to the system, and keeps the system from making them part of a huge page
    /// again. The result says whether the pages were released.
    ///
    /// # Safety
    /// The pages are the heap's, and hold nothing.
    pub unsafe fn release_pages(&mut self, pages: Span) -> bool {
        self.huge_pages.advise(pages, false);
        // SAFETY: the caller's promise.
        unsafe { memory::release(pages) }
    }

    fn release(&mut self, units: Range<usize>) -> bool {
        let above = units.end..self.mapped.min(units.end + Tables::UNITS_PER_PAGE);
        let taken = unit_set::first_fit(above.clone(), 1, |group| !self.free.group(group));
        // SAFETY: the units are free, and so are those above that share their tables' pages.
        let released = unsafe {
            self.tables.release(units.start..taken.unwrap_or(above.end));
            self.release_pages(self.span(units.clone()))
        };
        if released {
            self.resident_count -= units.len();
            self.resident.remove(units);
        }
        released
    }

    /// Unmaps the heap above its highest resident unit. Under `ulimit -v`, the rest of the program
    /// needs the address space as well as the memory.
    fn unmap_top(&mut self) {
        self.frontier = self.end_of(|group| self.resident.group(group), self.mapped);
        let end = self.frontier.max(1).next_multiple_of(HUGE_PAGE / UNIT);
        // SAFETY: units in use are resident, so these are free.
        let top = unsafe { self.extents.unmap_from(&self.window, self.span(0..end).end) };
        if end < self.mapped {
            // SAFETY: the units from `end` up have just been unmapped, or never were mapped.
            unsafe { self.tables.release(end..self.capacity) };
        }
        self.free.remove(end..self.mapped);
        self.mapped = top.map_or(0, |top| (top - self.index.base) / UNIT);
    }

    /// The pages of the table of records that are in use.
    pub fn records(&self) -> Span {
        Span::new(self.index.records, self.index.record(self.mapped)).widen_to(PAGE)
    }

    pub fn record_of(&self, span: Span) -> Address {
        self.index.record(self.index.units(span).start)
    }
}

impl Drop for UnitPool {
    fn drop(&mut self) {
        // SAFETY: the heap is gone.
        unsafe {
            self.tables.unmap(&self.window);
            self.extents.unmap_from(&self.window, self.index.base);
        }
    }
}
