//! The memory of the index's tables: parts of the window, each mapped as far as the heap needs it.

use super::block::RECORD_BYTES;
use super::size_class::{GRANULE, UNIT};
use crate::heap::{BlockIndex, UnitInfo};
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::{Address, MapError, OutOfMemory, PAGE, Span, Window, report};
use std::ops::Range;

#[derive(Clone, Copy)]
struct Table {
    mapped: Span,
    /// The table has this many bits for each unit.
    bits: usize,
}

impl Table {
    fn bytes_for(&self, units: usize) -> usize {
        (units * self.bits).div_ceil(8).next_multiple_of(PAGE)
    }

    fn cover(&mut self, window: &Window, units: usize, huge: bool) -> Result<(), OutOfMemory> {
        let bytes = self.bytes_for(units);
        let huge = huge && bytes > HUGE_PAGE;
        let bytes = if huge { bytes.next_multiple_of(HUGE_PAGE) } else { bytes };
        let more = Span::new(self.mapped.end, self.mapped.start + bytes);
        window.map(more).map_err(|error| {
            if error == MapError::Occupied {
                report!(
                    "the heap can't grow: another mapping lies at {:?}, where its tables must",
                    more.start
                );
            }
            OutOfMemory
        })?;
        self.mapped.end = more.end;
        if !more.is_empty() {
            memory::prefer_huge_pages(more, huge);
        }
        Ok(())
    }

    /// The table's whole pages that describe only these units.
    fn pages_of(&self, units: Range<usize>) -> Span {
        let place = |unit: usize| self.mapped.start + unit * self.bits / 8;
        Span::new(place(units.start), place(units.end)).intersect(self.mapped).shrink_to(PAGE)
    }
}

/// The tables of infos, records, blacklisted units, old units, and under `verify` dangling
/// granules.
pub struct Tables([Table; 5]);

impl Tables {
    /// One page of infos describes this many units. No other table that is worth releasing is as
    /// dense.
    pub const UNITS_PER_PAGE: usize = PAGE / size_of::<UnitInfo>();

    /// Lays the tables out behind a heap of `capacity` units, and maps nothing yet.
    pub fn new(base: Address, capacity: usize, verify: bool) -> (Self, BlockIndex) {
        let mut next = base + capacity * UNIT;
        let dangling_bits = if verify { UNIT / GRANULE } else { 0 };
        let tables =
            [size_of::<UnitInfo>() * 8, RECORD_BYTES * 8, 1, 8, dangling_bits].map(|bits| {
                let table = Table { mapped: Span::sized(next, 0), bits };
                next = (next + table.bytes_for(capacity)).align_up(HUGE_PAGE);
                table
            });
        let [infos, records, blacklist, old, dangling] = tables.map(|table| table.mapped.start);
        let dangling = verify.then_some(dangling);
        (Self(tables), BlockIndex { base, infos, records, blacklist, old, dangling })
    }

    pub fn cover(&mut self, window: &Window, units: usize, huge: bool) -> Result<(), OutOfMemory> {
        self.0.iter_mut().try_for_each(|table| table.cover(window, units, huge))
    }

    /// Gives back to the system the pages of infos and records that describe only these units.
    ///
    /// # Safety
    /// The units are free or unmapped.
    pub unsafe fn release(&self, units: Range<usize>) {
        for pages in self.0[..2].iter().map(|table| table.pages_of(units.clone())) {
            // SAFETY: a free unit's info is zero, and its record holds nothing.
            let _ = pages.is_empty() || unsafe { memory::release(pages) };
        }
    }

    pub fn clear_dangling(&mut self) {
        let [.., dangling] = self.0;
        // SAFETY: the table is ours, and is to start empty.
        let _ = dangling.mapped.is_empty() || unsafe { memory::release(dangling.mapped) };
    }

    /// # Safety
    /// The heap is gone.
    pub unsafe fn unmap(&mut self, window: &Window) {
        // SAFETY: the caller's promise.
        self.0.iter().for_each(|table| unsafe { window.unmap(table.mapped) });
    }
}
