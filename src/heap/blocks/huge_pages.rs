//! Where the heap asks for huge pages.
//!
//! They are far cheaper to touch and to map, but one written byte makes all of one resident. Cells
//! are sure to fill theirs. A large object may be a buffer that stays nearly untouched, so it is
//! judged by the one before it. Whatever comes first into a huge page decides for it.
//!
//! The first touch of one can stall the program for milliseconds, above all in a virtual machine
//! whose host has to back it. Small pages would shorten that, but slow down a large, randomly linked
//! heap.

use super::unit_set::UnitSet;
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::{Address, OutOfMemory, PAGE, Span, pages};
use std::ops::Range;

/// A small heap has small pages.
const FIRST_HUGE: usize = 1;
/// A large object counts as filled if half of this many words, each on another page, aren't zero.
const PROBES: usize = 8;
/// A filled object vouches for this many times its size.
const TRUST: usize = 2;
/// Each change of advice splits a mapping, and a process may have only 65,530 of those.
const MOST_STRETCHES: usize = 2048;

/// What is put into some units.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Contents {
    Cells,
    /// A large object with pointers, which every full collection reads.
    Scanned,
    Atomic,
}

/// Huge pages are numbered from the heap's base.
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

    /// From the first huge page to the last in `span` that is asked for.
    pub fn advised_in(&self, span: Span) -> Span {
        let hull = self.advised.runs_in(self.numbers(span)).reduce(|all, run| all.start..run.end);
        self.span(hull.unwrap_or_default())
    }

    /// Applies to every huge page that overlaps `span`, which is the heap's own.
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

/// The object may have gone, or have guard pages, so only the kernel looks at it.
fn looks_filled(object: Span) -> bool {
    let place = |probe| (object.start + object.len() / (PROBES + 1) * probe).align_up(PAGE);
    (1..=PROBES).filter(|&probe| pages::is_nonzero(place(probe))).count() >= PROBES / 2
}
