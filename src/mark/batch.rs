//! The size of a batch of candidate words, and the room in which one is resolved.

use crate::heap::{Group, UnitInfo, has};

/// A batch of candidates is resolved once it is this long.
pub const BATCH: usize = 64;
/// This many words can be added to a batch that isn't full, without looking.
pub const STRIDE: usize = 1024;

/// The cells that candidates point at. No block is released during marking, so the pointers stay
/// good.
pub struct Found {
    pub groups: [*const Group; BATCH + STRIDE],
    pub infos: [*const UnitInfo; BATCH + STRIDE],
    pub cells: [u32; BATCH + STRIDE],
    /// The slots that the second pass has kept.
    unmarked: [u32; BATCH + STRIDE],
}

impl Found {
    /// Keeps the unmarked ones of the first `len` slots, and returns how many they are.
    #[inline(always)]
    pub fn keep_unmarked(&mut self, len: usize) -> usize {
        let mut kept = 0;
        for slot in 0..len {
            // SAFETY: the first pass has filled `len` slots, and `kept` doesn't exceed `slot`.
            unsafe {
                let (group, cell) =
                    (&**self.groups.get_unchecked(slot), *self.cells.get_unchecked(slot));
                *self.unmarked.get_unchecked_mut(kept) = slot as u32;
                kept += usize::from(has(group.cells(false), cell as usize));
            }
        }
        kept
    }

    /// # Safety
    /// The second pass has kept more than `number` slots.
    #[inline(always)]
    pub unsafe fn get<'a>(&self, number: usize) -> (&'a Group, &'a UnitInfo, usize) {
        // SAFETY: the caller's promise.
        unsafe {
            let slot = *self.unmarked.get_unchecked(number) as usize;
            (
                &**self.groups.get_unchecked(slot),
                &**self.infos.get_unchecked(slot),
                *self.cells.get_unchecked(slot) as usize,
            )
        }
    }
}
