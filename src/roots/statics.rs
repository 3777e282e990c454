//! Changes to the static roots: memory that an embedder adds to them, and parts that are left out.

use crate::os::{Address, Span};
use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int};

/// The changes to the static roots. Both maps keep a range as its end, keyed by its start.
pub struct Statics {
    added: BTreeMap<Address, Address>,
    /// The ranges that are left out. No two of them touch, and they needn't be readable.
    excluded: BTreeMap<Address, Address>,
    /// Each pause asks the filter whether a library's writable segment is to be scanned.
    pub filter: Option<SegmentFilter>,
}

pub type SegmentFilter =
    unsafe extern "C" fn(library: *const c_char, start: Address, size: usize) -> c_int;

impl Statics {
    pub(super) const fn new() -> Self {
        Self { added: BTreeMap::new(), excluded: BTreeMap::new(), filter: None }
    }

    pub fn add(&mut self, Span { start, end }: Span) {
        self.added.entry(start).and_modify(|known| *known = end.max(*known)).or_insert(end);
    }

    /// Removes the added ranges that lie wholly inside `span`.
    pub fn remove_within(&mut self, span: Span) {
        let mut from = span.start;
        while let Some((&start, _)) =
            self.added.range(from..=span.end).find(|(_, end)| **end <= span.end)
        {
            self.added.remove(&start);
            from = start;
        }
    }

    pub fn exclude(&mut self, mut span: Span) {
        while let Some((&start, &end)) =
            self.excluded.range(..=span.end).next_back().filter(|(_, end)| **end >= span.start)
        {
            self.excluded.remove(&start);
            span = Span::new(start.min(span.start), end.max(span.end));
        }
        if !span.is_empty() {
            self.excluded.insert(span.start, span.end);
        }
    }

    pub fn forget_exclusions(&mut self) {
        self.excluded.clear();
    }

    /// Whether a module's writable segment is to be scanned. The executable, whose name is empty,
    /// is always scanned.
    pub(super) fn is_wanted(&self, library: &CStr, segment: Span) -> bool {
        // SAFETY: the program gave the filter.
        let ask = |filter: SegmentFilter| unsafe {
            filter(library.as_ptr(), segment.start, segment.len())
        };
        library.is_empty() || self.filter.is_none_or(|filter| ask(filter) != 0)
    }

    /// The added memory that isn't excluded.
    pub(super) fn added(&self) -> impl Iterator<Item = Span> {
        self.added.iter().flat_map(|(&start, &end)| self.included_parts(Span::new(start, end)))
    }

    pub(super) fn included_parts(&self, span: Span) -> impl Iterator<Item = Span> {
        let before = self.excluded.range(..span.start).next_back();
        let holes = before.into_iter().chain(self.excluded.range(span.start..span.end));
        let holes = holes.map(|(&start, &end)| (start, end)).chain([(span.end, span.end)]);
        let parts = holes.scan(span.start, |from, (start, end)| {
            Some(Span::new(std::mem::replace(from, end.max(*from)), start))
        });
        parts.filter(|part| !part.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn span(start: usize, end: usize) -> Span {
        Span::new(Address(start), Address(end))
    }

    #[test]
    fn exclusions_may_overlap_and_come_in_any_order() {
        let mut statics = Statics::new();
        statics.add(span(10, 100));
        for hole in [span(90, 200), span(40, 60), span(0, 20), span(30, 50), span(70, 70)] {
            statics.exclude(hole);
        }
        assert_eq!(statics.added().collect::<Vec<_>>(), [span(20, 30), span(60, 90)]);
    }

    #[test]
    fn only_ranges_that_lie_wholly_inside_are_removed() {
        let mut statics = Statics::new();
        for range in [span(5, 15), span(10, 20), span(12, 50), span(30, 40)] {
            statics.add(range);
        }
        statics.remove_within(span(10, 40));
        assert_eq!(statics.added().collect::<Vec<_>>(), [span(5, 15), span(12, 50)]);
    }
}
