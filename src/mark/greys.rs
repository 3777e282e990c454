//! The cells that one marker has seen pointers to, and has yet to look at.
//!
//! The grey cells are kept as bits in a table of the marker's own, with a word for each group of
//! the heap's bitmaps. So noting a pointer touches nothing that another marker writes. A group
//! waits its turn in a queue while more bits gather in its word. Then all of them are marked by one
//! operation, and their cells are scanned in order of address. A group that has just had its turn
//! goes first instead: objects that were made together tend to point at each other, and their
//! memory is still cached.

use crate::heap::{BlockIndex, with_bit};
use crate::os::memory::{self, prefetch};
use crate::os::{Address, KIB, MappedVec, OutOfMemory, PAGE, WORD};

/// A table of up to this many bytes is never given back. It is that of a small heap, and most of it
/// is never touched.
const ALWAYS_KEPT: usize = 512 * KIB;
/// This many recent groups are remembered, which is enough for the batches that are under way.
const RECENT: usize = 128;

/// Invariant: a group is in one of the queues, once, exactly if its word isn't zero.
pub struct Greys {
    words: MappedVec<u64>,
    /// How many of the `words` [`Greys::touch`] has been over.
    touched: usize,
    /// The queue that groups are taken from, at its end. When it is empty, it changes places with
    /// `later`.
    now: MappedVec<u32>,
    later: MappedVec<u32>,
    /// Groups that have just had their turn, each at its number modulo the length.
    recent: [u32; RECENT],
}

impl Default for Greys {
    fn default() -> Self {
        let (words, now, later) = Default::default();
        Self { words, touched: 0, now, later, recent: [0; RECENT] }
    }
}

/// A writer that adds cells to [`Greys`] without checking for room.
pub struct Notes<'a> {
    words: *mut u64,
    end: *mut u32,
    greys: &'a mut Greys,
}

impl Notes<'_> {
    /// # Safety
    /// The group and the number of calls are within what [`Greys::open`] was told.
    #[inline(always)]
    pub unsafe fn add(&mut self, group: usize, cell: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            let before = self.words.add(group).read();
            self.words.add(group).write(with_bit(before, cell));
            self.end.write(group as u32);
            self.end = self.end.add(usize::from(before == 0));
        }
    }
}

impl Drop for Notes<'_> {
    /// Sorts the new groups into the queues.
    #[inline(always)]
    fn drop(&mut self) {
        let Greys { now, later, recent, .. } = self.greys;
        let (mut new, mut now_end, mut later_end) = (later.end(), now.end(), later.end());
        // SAFETY: `add` has written the items up to `self.end`, and both queues have room for them.
        unsafe {
            while new < self.end {
                let group = new.read();
                let is_cached = recent[group as usize % RECENT] == group;
                now_end.write(group);
                later_end.write(group);
                now_end = now_end.add(usize::from(is_cached));
                later_end = later_end.add(usize::from(!is_cached));
                new = new.add(1);
            }
            now.set_len(now_end.offset_from_unsigned(now.as_ptr()));
            later.set_len(later_end.offset_from_unsigned(later.as_ptr()));
        }
    }
}

impl Greys {
    /// Makes room for `notes` more cells, in a heap of this many groups.
    #[inline(always)]
    pub fn open(&mut self, groups: usize, notes: usize) -> Result<Notes<'_>, OutOfMemory> {
        if groups > self.words.len() {
            self.words.reserve(groups - self.words.len())?;
            // SAFETY: new pages are zero, and the vector has never been longer since it got them.
            unsafe { self.words.set_len(groups) };
        }
        self.now.reserve(notes)?;
        self.later.reserve(notes)?;
        Ok(Notes { words: self.words.as_mut_ptr(), end: self.later.end(), greys: self })
    }

    /// Writes to the table's new pages as far as the heap has grown. A page that is read first
    /// takes two faults, and the second interrupts every processor that runs a thread.
    pub fn touch(&mut self, index: &BlockIndex) {
        const PER_PAGE: usize = PAGE / WORD;
        while self.touched + PER_PAGE <= self.words.len()
            && let Some(has_cells) = index.has_cells_among(self.touched..self.touched + PER_PAGE)
        {
            if has_cells {
                memory::touch(&mut self.words[self.touched]);
            }
            self.touched += PER_PAGE;
        }
    }

    /// How many groups are waiting.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.now.len() + self.later.len()
    }

    /// The next group, with its cells.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<(usize, u64)> {
        if self.now.is_empty() {
            std::mem::swap(&mut self.now, &mut self.later);
        }
        let group = self.now.pop()? as usize;
        self.recent[group % RECENT] = group as u32;
        Some((group, std::mem::take(&mut self.words[group])))
    }

    /// The group that will come after this many others, if that is known. Also prefetches that
    /// group's word.
    #[inline(always)]
    pub fn foresee(&self, others: usize) -> Option<usize> {
        let group = *self.now.get(self.now.len().wrapping_sub(others + 1))? as usize;
        prefetch(Address::of(self.words.as_ptr().wrapping_add(group)));
        Some(group)
    }

    pub fn clear(&mut self) {
        while self.pop().is_some() {}
    }

    /// Gives the table's memory back to the system, if it is more than `bytes` and no group is
    /// waiting.
    pub fn shrink_to(&mut self, bytes: usize) {
        if self.len() == 0 && size_of_val(&self.words[..]) > bytes.max(ALWAYS_KEPT) {
            *self = Self::default();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn note(greys: &mut Greys, cells: &[(usize, usize)]) {
        let mut notes = greys.open(100_000, cells.len()).unwrap();
        // SAFETY: the groups and their number are within what `open` was told.
        cells.iter().for_each(|&(group, cell)| unsafe { notes.add(group, cell) });
    }

    #[test]
    fn a_group_comes_once_with_all_that_has_gathered() {
        let mut greys = Greys::default();
        note(&mut greys, &[(7, 0), (99_999, 63), (7, 64 + 2), (7, 0)]);
        assert_eq!(greys.pop(), Some((99_999, 1 << 63)));
        note(&mut greys, &[(99_999, 1), (7, 1)]);
        greys.shrink_to(0);
        let rest: Vec<_> = std::iter::from_fn(|| greys.pop()).collect();
        assert_eq!(rest.len(), 2);
        assert!(rest.contains(&(7, 0b111)) && rest.contains(&(99_999, 0b10)));
    }

    #[test]
    fn a_group_that_has_just_had_its_turn_goes_first() {
        let mut greys = Greys::default();
        note(&mut greys, &[(5, 0), (6, 0)]);
        let (first, _) = greys.pop().unwrap();
        note(&mut greys, &[(first, 1), (9, 0)]);
        let order: Vec<_> = std::iter::from_fn(|| greys.pop()).map(|(group, _)| group).collect();
        assert_eq!(order, [first, 5 + 6 - first, 9]);
    }
}
