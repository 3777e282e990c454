//! Turning a batch of candidate words into marks and new tasks.
//!
//! The first pass finds each candidate's bits and prefetches them. The second keeps the cells that
//! are allocated and unmarked, without a branch to mispredict. The third marks those. One pass
//! would take the cache misses on the bitmaps nearly one by one.

use super::task::Task;
use super::{DISPLACEMENTS, Marker};
use crate::heap::{BlockIndex, Tagged, Tally, has, with_bit};
use crate::os::memory::{prefetch, prefetch_for_writing};
use crate::os::{self, Address, Span, WORD};
use std::ptr;

/// What the third pass makes: new tasks at the end of the worklist, and sums for the tally.
struct Harvest {
    tasks: *mut Task,
    pushed: usize,
    /// The sum of the cells' [`weight`].
    weight: u64,
}

impl Harvest {
    /// # Safety
    /// There is room for another task.
    #[inline(always)]
    unsafe fn add(&mut self, first_cell: Tagged, cell: usize) {
        // SAFETY: the caller's promise.
        unsafe { self.tasks.add(self.pushed).write(Task::for_cell(first_cell.skip(cell))) };
        self.pushed += usize::from(!first_cell.is_atomic());
        self.weight += weight(first_cell);
    }
}

/// A cell's words: in the high half if it is atomic, else in the low half. One addition then keeps
/// both sums, and those of one quantum's cells are far too small to overflow.
#[inline(always)]
fn weight(cell: Tagged) -> u64 {
    let words = cell.words() as u64;
    std::hint::select_unpredictable(cell.is_atomic(), words << u32::BITS, words)
}

impl Marker {
    /// Marks what the pending candidates point at.
    #[inline(never)]
    pub(super) fn resolve(&mut self) {
        self.resolve_inline();
    }

    #[inline(always)]
    pub(super) fn resolve_inline(&mut self) {
        let mut left = std::mem::take(&mut self.pending);
        if self.rules.verify {
            self.note_dangling(left);
        }
        let has_room = self.worklist.room() >= left
            || !self.findings.overflowed && self.worklist.reserve(left).is_ok();
        if let Some(&index) = self.index.blocks().filter(|_| has_room) {
            let found;
            (found, left) = match self.rules.interior || self.in_roots {
                true => self.find_unmarked::<true>(&index, left),
                false => self.find_unmarked::<false>(&index, left),
            };
            if self.shared {
                self.mark_shared(&index, found);
            } else {
                self.mark_alone(&index, found);
            }
        }
        if left > 0 {
            self.resolve_singly(left);
        }
    }

    /// The first two passes. Moves the candidates that need a closer look to the front. Returns how
    /// many cells are unmarked, and how many such candidates there are.
    #[inline(never)]
    fn find_unmarked<const INTERIOR: bool>(
        &mut self,
        index: &BlockIndex,
        len: usize,
    ) -> (usize, usize) {
        let (index, mut found, mut unusual) = (*index, 0, 0);
        let (candidates, slots) = (&mut *self.candidates, &mut *self.found);
        for number in 0..len {
            // SAFETY: neither count exceeds `number`. A candidate lies within the index's reach,
            // which never shrinks, and a simple unit isn't free.
            unsafe {
                let candidate = *candidates.get_unchecked(number);
                let info = index.info(candidate);
                let Some(cell) = info.simple_cell_at(candidate) else {
                    os::rarely();
                    *candidates.get_unchecked_mut(unusual) = candidate;
                    unusual += 1;
                    continue;
                };
                let group = index.group(info, cell);
                prefetch(Address::of(group));
                *slots.groups.get_unchecked_mut(found) = group;
                *slots.infos.get_unchecked_mut(found) = info;
                *slots.cells.get_unchecked_mut(found) = cell as u32;
                let offset = info.first_cell().skip(cell).distance_to(candidate);
                found += usize::from(INTERIOR || DISPLACEMENTS.allow(offset));
            }
        }
        (slots.keep_unmarked(found), unusual)
    }

    fn begin_harvest(&mut self) -> Harvest {
        Harvest { tasks: self.worklist.end(), pushed: 0, weight: 0 }
    }

    #[inline(always)]
    fn end_harvest(&mut self, harvest: &Harvest, objects: usize) {
        // SAFETY: that many tasks have been written.
        unsafe { self.worklist.set_len(self.worklist.len() + harvest.pushed) };
        let (atomic, scanned) =
            ((harvest.weight >> u32::BITS) as usize, harvest.weight as u32 as usize);
        self.findings.tally +=
            Tally { objects, bytes: (atomic + scanned) * WORD, atomic_bytes: atomic * WORD };
    }

    /// The worklist has room for `len` tasks.
    #[inline(never)]
    fn mark_alone(&mut self, index: &BlockIndex, len: usize) {
        let (mut harvest, mut objects) = (self.begin_harvest(), len);
        let found = &*self.found;
        for slot in 0..len {
            // SAFETY: the second pass has kept `len` slots, each of a live block.
            unsafe {
                let (group, info, cell) = found.get(slot);
                if group.mark_alone(cell, || index.block(info)) {
                    harvest.add(info.first_cell(), cell);
                } else {
                    objects -= 1;
                }
            }
        }
        self.end_harvest(&harvest, objects);
    }

    /// Like [`Marker::mark_alone`], beside other markers. Neighbours tend to be found together, so
    /// one atomic operation stores the marks of a whole stretch of slots in the same group. A cell
    /// that another marker gets to meanwhile is scanned by both, which is harmless.
    #[inline(never)]
    fn mark_shared(&mut self, index: &BlockIndex, len: usize) {
        let (mut harvest, mut objects, mut slot) = (self.begin_harvest(), len, 0);
        let found = &*self.found;
        // Another marker may have the lines. Atomic operations would wait for them one by one.
        // SAFETY: the second pass has kept `len` slots.
        (0..len).for_each(|slot| prefetch_for_writing(Address::of(unsafe { found.get(slot) }.0)));
        while slot < len {
            // SAFETY: the second pass has kept `len` slots, each of a live block.
            unsafe {
                let (group, info, _) = found.get(slot);
                let (known, first_cell) = (group.marked(), info.first_cell());
                let mut marks = known;
                while slot < len && ptr::eq(found.get(slot).0, group) {
                    let cell = found.get(slot).2;
                    if has(marks, cell) {
                        objects -= 1;
                    } else {
                        marks = with_bit(marks, cell);
                        harvest.add(first_cell, cell);
                    }
                    slot += 1;
                }
                let lost = group.mark(marks ^ known, || index.block(info));
                if lost != 0 {
                    os::rarely();
                    let cells = lost.count_ones() as usize;
                    objects -= cells;
                    harvest.weight -= cells as u64 * weight(first_cell);
                }
            }
        }
        self.end_harvest(&harvest, objects);
    }

    /// Scans depth first from the only task, for as long as each object leads to just one more, as
    /// in a linked list. Batches of one would be all overhead. No candidate is pending, the marker
    /// runs alone, and the world is stopped. The task is plain and at most `longest` words long.
    #[inline(never)]
    pub(super) fn follow_chain(&mut self, index: BlockIndex, longest: usize, stop: usize) {
        let (bounds, interior) = (self.index.bounds(), self.rules.interior);
        let (mut objects, mut scanned) = (0, self.scanned);
        let Some(mut task) = self.worklist.pop() else { return };
        let mut harvest = self.begin_harvest();
        loop {
            for word in 0..task.plain_words() {
                // SAFETY: the task is for a marked object, and a word within bounds is within
                // reach. The worklist was empty, and has room for a task from each word.
                unsafe {
                    let candidate = (task.start() + word * WORD).load();
                    if !bounds.contains(candidate) {
                        continue;
                    }
                    let info = index.info(candidate);
                    let cell = info
                        .simple_cell_at(candidate)
                        .map(|cell| (cell, info.first_cell().skip(cell)));
                    let Some((cell, tagged)) = cell.filter(|(_, tagged)| {
                        interior || DISPLACEMENTS.allow(tagged.distance_to(candidate))
                    }) else {
                        self.candidates[self.pending] = candidate;
                        self.pending += 1;
                        continue;
                    };
                    let group = index.group(info, cell);
                    if has(group.allocated(), cell) && group.mark_alone(cell, || index.block(info))
                    {
                        harvest.add(tagged, 0);
                        objects += 1;
                    }
                }
            }
            scanned += task.plain_words() + 1;
            // SAFETY: `add` has written that task.
            let only = (harvest.pushed == 1).then(|| unsafe { harvest.tasks.read() });
            match only
                .filter(|next| next.plain_words() <= longest && self.pending == 0 && scanned < stop)
            {
                Some(next) => (task, harvest.pushed) = (next, 0),
                None => break,
            }
        }
        self.scanned = scanned;
        self.end_harvest(&harvest, objects);
        self.resolve();
    }

    /// The plain way: for large and awaited objects, `heap=list`, and a worklist that can't grow.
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
