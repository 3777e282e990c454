//! A set of units, one bit each.

use super::block::{GROUP, bits, count, pop_run};
use crate::os::OutOfMemory;
use std::ops::Range;

#[derive(Default)]
pub struct UnitSet(Vec<u64>);

/// The words that a range of units touches, each with the range's bits in it.
fn masks(units: Range<usize>) -> impl Iterator<Item = (usize, u64)> {
    let groups =
        if units.is_empty() { 0..0 } else { units.start / GROUP..units.end.div_ceil(GROUP) };
    groups.map(move |group| {
        let base = group * GROUP;
        (group, bits(units.start.saturating_sub(base)..(units.end - base).min(GROUP)))
    })
}

impl UnitSet {
    /// Makes room for this many units. Calls `malloc`.
    pub fn cover(&mut self, units: usize) -> Result<(), OutOfMemory> {
        let more = units.div_ceil(GROUP).saturating_sub(self.0.len());
        self.0.try_reserve(more)?;
        self.0.resize(self.0.len() + more, 0);
        Ok(())
    }

    #[inline]
    pub fn group(&self, group: usize) -> u64 {
        self.0[group]
    }

    pub fn insert(&mut self, units: Range<usize>) {
        masks(units).for_each(|(group, mask)| self.0[group] |= mask);
    }

    pub fn remove(&mut self, units: Range<usize>) {
        masks(units).for_each(|(group, mask)| self.0[group] &= !mask);
    }

    pub fn count_in(&self, units: Range<usize>) -> usize {
        masks(units).map(|(group, mask)| count(self.0[group] & mask)).sum()
    }

    pub fn runs_in(&self, units: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        runs(units, |group| self.0[group])
    }
}

/// The runs of set bits within `units`, in the bitmap whose words `word` gives.
pub fn runs(
    units: Range<usize>,
    word: impl Fn(usize) -> u64,
) -> impl Iterator<Item = Range<usize>> {
    let mut pieces = pieces(units, word).peekable();
    std::iter::from_fn(move || {
        let mut run = pieces.next()?;
        while let Some(piece) = pieces.next_if(|piece| piece.start == run.end) {
            run.end = piece.end;
        }
        Some(run)
    })
}

/// Like [`runs`], but a run that crosses words comes in several pieces.
fn pieces(units: Range<usize>, word: impl Fn(usize) -> u64) -> impl Iterator<Item = Range<usize>> {
    masks(units).flat_map(move |(group, mask)| {
        let (mut word, base) = (word(group) & mask, group * GROUP);
        std::iter::from_fn(move || pop_run(&mut word).map(|run| base + run.start..base + run.end))
    })
}

/// The start of the first `len` set bits in a row, within `units`.
pub fn first_fit(units: Range<usize>, len: usize, word: impl Fn(usize) -> u64) -> Option<usize> {
    let mut run = 0..0;
    for piece in pieces(units, word) {
        run = if piece.start == run.end { run.start..piece.end } else { piece };
        if run.len() >= len {
            return Some(run.start);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_and_fits_cross_word_boundaries() {
        let mut set = UnitSet::default();
        set.cover(300).unwrap();
        set.insert(3..260);
        set.remove(10..60);
        assert_eq!(set.runs_in(5..300).collect::<Vec<_>>(), [5..10, 60..260]);
        assert_eq!(set.count_in(0..300), 207);
        assert_eq!(first_fit(0..300, 7, |group| set.group(group)), Some(3));
        assert_eq!(first_fit(0..300, 200, |group| set.group(group)), Some(60));
        assert_eq!(first_fit(0..300, 201, |group| set.group(group)), None);
    }
}
