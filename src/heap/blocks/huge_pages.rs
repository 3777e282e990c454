//! Where the heap asks for huge pages.
//!
//! Huge pages are far cheaper to touch and to map, but one written byte makes all of one resident.
//! Cells are sure to fill their huge pages. A large object may be a buffer that stays nearly
//! untouched, so it is judged by the large object before it. Whatever is put first into a huge
//! page's range decides the advice for that range.
//!
//! The first touch of a huge page can stall the program for milliseconds, above all in a virtual
//! machine whose host has to back it. Small pages would shorten the stall, but slow down a large
//! heap whose pointers lead all over it.

use super::unit_set::UnitSet;
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::{Address, OutOfMemory, PAGE, Span, pages};
use std::ops::Range;

/// This is the number of the first huge page that may be asked for, so a small heap has only small
/// pages.
const FIRST_HUGE: usize = 1;
/// A large object counts as filled if half of this many words, each on another page, aren't zero.
const PROBES: usize = 8;
/// After a filled large object, an atomic one is trusted to fill this many times as many bytes.
const TRUST: usize = 2;
/// The advice stops changing once huge pages are asked for in more than this many stretches. Each
/// change of advice splits a mapping, and a process may have only 65,530 mappings.
const MOST_STRETCHES: usize = 2048;

/// What is put into some units.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    Cells,
    /// A large object with pointers, which every full collection reads.
    Scanned,
    Atomic,
}

/// The advice that the heap has given about huge pages, which are numbered from the heap's base.
pub struct HugePages {
    pub enabled: bool,
    base: Address,
    advised: UnitSet,
    mapped: usize,
    latest_large: Span,
}

impl HugePages {
    pub fn new(base: Address, enabled: bool) -> Self {
        let (advised, latest_large) = (UnitSet::default(), Span::default());
        Self { enabled, base, advised, mapped: 0, latest_large }
    }

    pub fn numbers(&self, span: Span) -> Range<usize> {
        (span.start - self.base) / HUGE_PAGE..(span.end - self.base).div_ceil(HUGE_PAGE)
    }

    pub fn span(&self, numbers: Range<usize>) -> Span {
        Span::sized(self.base + numbers.start * HUGE_PAGE, numbers.len() * HUGE_PAGE)
    }

    /// Takes in a new mapping at the heap's top. Calls `malloc`.
    pub fn cover(&mut self, more: Span) -> Result<(), OutOfMemory> {
        let numbers = self.numbers(more);
        self.advised.cover(numbers.end)?;
        self.advised.remove(numbers.clone());
        self.mapped = numbers.end;
        // Some systems give huge pages unasked.
        memory::prefer_huge_pages(more, false);
        Ok(())
    }

    pub fn is_advised(&self, span: Span) -> bool {
        self.advised.count_in(self.numbers(span)) == self.numbers(span).len()
    }

    /// The stretch from the first to the last huge page in `span` that has been asked for.
    pub fn advised_in(&self, span: Span) -> Span {
        let hull = self.advised.runs_in(self.numbers(span)).reduce(|all, run| all.start..run.end);
        self.span(hull.unwrap_or_default())
    }

    /// Tells the kernel whether huge pages are `wanted`, for every huge page that overlaps `span`.
    /// The span must be the heap's own memory.
    pub fn advise(&mut self, span: Span, wanted: bool) {
        let numbers = self.numbers(span);
        let numbers = numbers.start.max(FIRST_HUGE)..numbers.end;
        let settled = if wanted { numbers.len() } else { 0 };
        if !self.enabled
            || self.advised.count_in(numbers.clone()) == settled
            || self.advised.runs_in(0..self.mapped).count() > MOST_STRETCHES
        {
            return;
        }
        memory::prefer_huge_pages(self.span(numbers.clone()), wanted);
        if wanted { self.advised.insert(numbers) } else { self.advised.remove(numbers) }
    }

    /// How many bytes of untouched huge pages these contents are trusted to fill.
    pub fn trust(&self, contents: Contents) -> usize {
        let latest = self.latest_large;
        match contents {
            _ if !self.enabled => 0,
            Contents::Cells => usize::MAX,
            _ if !latest.is_empty() && !looks_filled(latest) => 0,
            Contents::Scanned => usize::MAX,
            Contents::Atomic if latest.is_empty() => 0,
            Contents::Atomic => TRUST * latest.len().max(HUGE_PAGE),
        }
    }

    pub fn note_large(&mut self, object: Span) {
        self.latest_large = object;
    }
}

/// Whether the program seems to have filled a large object. The object may have gone, or have guard
/// pages, so only the kernel looks at it.
fn looks_filled(object: Span) -> bool {
    let place = |probe| (object.start + object.len() / (PROBES + 1) * probe).align_up(PAGE);
    (1..=PROBES).filter(|&probe| pages::is_nonzero(place(probe))).count() >= PROBES / 2
}
