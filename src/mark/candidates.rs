//! Words that lie within the heap's bounds, and so may be pointers.
//!
//! The candidates gather in a buffer, so that each later step is a tight loop over many. Most are
//! then only noted in the marker's [greys](super::greys), and are marked when their group's turn
//! comes.

use super::greys::Greys;
use super::{DISPLACEMENTS, filter};
use crate::heap::BlockIndex;
use crate::os::{self, Address, OutOfMemory, Span, memory};

/// The buffer counts as full once it has this many candidates.
const FULL_AT: usize = 64;
/// This many words can be added to a buffer that isn't full, without a check for room.
pub const STRIDE: usize = 1024;

/// Invariant: the first `len` words are within the bounds that the heap had when they were added.
pub struct Candidates {
    words: Box<[Address; FULL_AT + STRIDE]>,
    len: usize,
}

impl Candidates {
    pub fn new() -> Result<Self, OutOfMemory> {
        // SAFETY: the buffer is an array of numbers.
        Ok(Self { words: unsafe { memory::try_box_zeroed()? }, len: 0 })
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len >= FULL_AT
    }

    #[inline(always)]
    pub fn as_slice(&self) -> &[Address] {
        &self.words[..self.len]
    }

    #[inline(always)]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Adds the word if it is `within_bounds`, without a branch.
    #[inline(always)]
    pub fn push_if(&mut self, word: Address, within_bounds: bool) {
        self.words[self.len] = word;
        self.len += usize::from(within_bounds);
    }

    /// Adds those of the `words` words at `start` that lie within `bounds`.
    ///
    /// # Safety
    /// The words are readable, and at most [`STRIDE`]. The buffer isn't full. If `wide` is set, the
    /// processor has AVX2 and POPCNT.
    #[inline(always)]
    pub unsafe fn add_words(&mut self, start: Address, words: usize, bounds: Span, wide: bool) {
        debug_assert!(words <= STRIDE && !self.is_full());
        let out = self.words.as_mut_ptr();
        // SAFETY: the caller's promise.
        self.len = unsafe { filter::words(wide, start, words, bounds, out, self.len) };
    }

    /// Keeps only the candidates that may point at a young object. Most words on a dirty page point
    /// at old objects, and the table of old units is small enough to stay cached.
    #[inline(never)]
    pub fn drop_old(&mut self, index: &BlockIndex) {
        let (index, words, mut kept) = (*index, &mut self.words[..self.len], 0);
        for number in 0..words.len() {
            let candidate = words[number];
            // SAFETY: `kept` doesn't exceed `number`, and a candidate lies within reach.
            unsafe {
                *words.get_unchecked_mut(kept) = candidate;
                kept += usize::from(!index.is_old(candidate));
            }
        }
        self.len = kept;
    }

    /// Notes the cells that the candidates point at as grey, and keeps only the candidates that
    /// need a closer look. Without `INTERIOR`, a pointer counts only at a registered displacement.
    #[inline(never)]
    pub fn note_cells<const INTERIOR: bool>(&mut self, index: &BlockIndex, greys: &mut Greys) {
        let Ok(mut notes) = greys.open(index.groups(), self.len) else { return };
        let (index, words, mut unusual) = (*index, &mut *self.words, 0);
        for number in 0..self.len {
            // SAFETY: `unusual` doesn't exceed `number`. A candidate lies within the index's reach,
            // which never shrinks.
            unsafe {
                let candidate = *words.get_unchecked(number);
                let info = index.info(candidate);
                let Some(cell) = info.simple_cell_at(candidate) else {
                    os::rarely();
                    *words.get_unchecked_mut(unusual) = candidate;
                    unusual += 1;
                    continue;
                };
                if INTERIOR
                    || DISPLACEMENTS.allow(info.first_cell().skip(cell).distance_to(candidate))
                {
                    notes.add(info.group_number(cell), cell);
                }
            }
        }
        self.len = unusual;
    }
}
