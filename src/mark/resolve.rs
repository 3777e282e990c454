//! From candidate words to marks and new tasks. A candidate is first only noted in the marker's
//! [greys](super::greys), and is marked when its group's turn comes.

use super::task::Task;
use super::{DISPLACEMENTS, Marker};
use crate::heap::{Block, BlockIndex, GROUP, Object, has};
use crate::os::memory::prefetch;
use crate::os::{self, Span};

/// The bits of a group are fetched this many groups before its turn.
const FORESIGHT: usize = 8;

impl Marker {
    /// Notes what the pending candidates point at.
    #[inline(never)]
    pub(super) fn resolve(&mut self) {
        let mut left = std::mem::take(&mut self.pending);
        if self.rules.verify {
            self.note_dangling(left);
        }
        if let Some(&index) = self.index.blocks().filter(|_| left > 0) {
            if self.young_only {
                left = self.drop_old(&index, left);
            }
            left = match self.rules.interior || self.in_roots {
                true => self.note_cells::<true>(&index, left),
                false => self.note_cells::<false>(&index, left),
            };
        }
        if left > 0 {
            self.resolve_singly(left);
        }
    }

    /// Keeps the candidates that may point at a young object, and returns how many they are. Most
    /// words on a written page point at old ones, and this table is small enough to stay cached.
    #[inline(never)]
    fn drop_old(&mut self, index: &BlockIndex, len: usize) -> usize {
        let (index, candidates, mut kept) = (*index, &mut self.candidates[..len], 0);
        for number in 0..len {
            let candidate = candidates[number];
            // SAFETY: `kept` doesn't exceed `number`, and a candidate lies within reach.
            unsafe {
                *candidates.get_unchecked_mut(kept) = candidate;
                kept += usize::from(!index.is_old(candidate));
            }
        }
        kept
    }

    /// Moves the candidates that need a closer look to the front, and returns how many they are.
    #[inline(never)]
    fn note_cells<const INTERIOR: bool>(&mut self, index: &BlockIndex, len: usize) -> usize {
        let Ok(mut notes) = self.greys.open(index.groups(), len) else { return len };
        let (index, candidates, mut unusual) = (*index, &mut *self.candidates, 0);
        for number in 0..len {
            // SAFETY: `unusual` doesn't exceed `number`. A candidate lies within the index's reach,
            // which never shrinks.
            unsafe {
                let candidate = *candidates.get_unchecked(number);
                let info = index.info(candidate);
                let Some(cell) = info.simple_cell_at(candidate) else {
                    os::rarely();
                    *candidates.get_unchecked_mut(unusual) = candidate;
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
        unusual
    }

    /// Marks the grey cells of the next group. Returns a task for those that were unmarked, if they
    /// need one.
    #[inline(always)]
    pub(super) fn claim(&mut self, index: &BlockIndex) -> Option<Task> {
        let (number, grey) = self.greys.pop()?;
        if let Some(coming) = self.greys.foresee(FORESIGHT) {
            let (group, info) = index.places_of_group(coming);
            prefetch(group);
            prefetch(info);
        }
        self.scanned += Task::OVERHEAD;
        // SAFETY: a grey cell's block was there, and none is released during marking.
        let (group, info, first) = unsafe { index.group_numbered(number) };
        // SAFETY: likewise.
        let block = || unsafe { index.block(info) };
        let cells = grey & group.cells(false);
        if cells == 0 {
            return None;
        } else if !info.is_simple() {
            self.mark_each(block(), first, cells);
            return None;
        }
        let cells = group.mark_as(self.shared, cells, block);
        let start = info.first_cell().skip(first);
        self.findings.tally += start.tally(cells.count_ones() as usize);
        (cells != 0 && !start.is_atomic()).then(|| Task::for_cells(start, cells))
    }

    /// Turns the grey cells of this many groups into tasks, which other markers can take.
    pub(super) fn claim_for_others(&mut self, groups: usize) {
        let Some(&index) = self.index.blocks() else { return };
        for _ in 0..groups {
            self.claim(&index).inspect(|&task| self.push(task));
        }
    }

    #[cold]
    fn mark_each(&mut self, block: Block, first: usize, cells: u64) {
        for cell in (0..GROUP).filter(|&cell| has(cells, cell)) {
            self.mark(Object { entry: block.entry(), cell: first + cell });
        }
    }

    /// The plain way: for large and awaited objects, `heap=list`, and greys that can't grow.
    #[inline(never)]
    fn resolve_singly(&mut self, len: usize) {
        let interior = self.rules.interior || self.in_roots;
        for number in 0..len {
            let candidate = self.candidates[number];
            match (self.index.find(candidate), self.index.blocks()) {
                (Some(object), _)
                    if interior || DISPLACEMENTS.allow(candidate - object.start()) =>
                {
                    self.mark(object)
                }
                (None, Some(index)) => index.note_false_pointer(candidate),
                _ => {}
            }
        }
    }

    #[cold]
    fn note_dangling(&self, len: usize) {
        let Some(index) = self.index.blocks().filter(|_| !self.in_roots) else { return };
        for &candidate in self.candidates[..len].iter().filter(|&&word| index.find(word).is_none())
        {
            index.note_dangling(Span::sized(candidate, 1));
        }
    }
}
