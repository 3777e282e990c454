//! One marker: its worklist, and turning candidate words into marks and new tasks.
//!
//! Candidates are handled in batches. A first pass, free of unpredictable branches, keeps those
//! that point at an unmarked cell, so the processor overlaps its cache misses on the bitmaps. A
//! second pass marks them.

use super::DISPLACEMENTS;
use super::task::{Job, Task};
use crate::heap::{Action, BlockIndex, Index, Object, Scan, Tally};
use crate::os::{Address, KIB, MappedVec, OutOfMemory, Span, WORD, checkers};

/// A batch is resolved once it has this many candidates.
pub(super) const BATCH: usize = 64;
/// This many words can be added to a batch that isn't full, without looking.
pub(super) const STRIDE: usize = 64;
/// A worklist always has room for this many tasks, so marking advances without any more memory.
const RESERVED_TASKS: usize = 32 * KIB / size_of::<Task>();

#[derive(Clone, Copy)]
pub struct Rules {
    /// Pointers in the heap count at any offset, not only at the registered displacements.
    pub interior: bool,
    pub verify: bool,
}

/// What a marker has to report.
#[derive(Default)]
pub(super) struct Findings {
    pub tally: Tally,
    /// A task was dropped for lack of memory.
    pub overflowed: bool,
    /// The objects of awaited entries that it has marked. Memory permitting, all of them.
    pub woken: MappedVec<Address>,
}

impl Findings {
    pub fn absorb(&mut self, other: &mut Self) {
        self.tally += std::mem::take(&mut other.tally);
        self.overflowed |= std::mem::take(&mut other.overflowed);
        let _ = self.woken.extend(&other.woken);
        other.woken.truncate(0);
    }
}

pub struct Marker {
    pub(super) index: Index,
    rules: Rules,
    /// Memcheck watches, so words must be copied before they are looked at.
    pub(super) checked: bool,
    /// Other markers may be running.
    pub(super) shared: bool,
    pub(super) world_stopped: bool,
    /// The candidates come from roots.
    pub(super) in_roots: bool,
    pub(super) worklist: MappedVec<Task>,
    /// The first `pending` are candidates. Between calls there are fewer than [`BATCH`].
    pub(super) candidates: [Address; BATCH + STRIDE],
    pub(super) pending: usize,
    pub(super) findings: Findings,
    /// How many words it has scanned, ever.
    pub(super) scanned: usize,
}

impl Marker {
    pub(super) fn new(index: Index, rules: Rules) -> Result<Self, OutOfMemory> {
        let mut worklist = MappedVec::new();
        worklist.reserve(RESERVED_TASKS)?;
        Ok(Self {
            index,
            rules,
            checked: checkers::under_memcheck(),
            shared: false,
            world_stopped: false,
            in_roots: true,
            worklist,
            candidates: [Address::NULL; BATCH + STRIDE],
            pending: 0,
            findings: Findings::default(),
            scanned: 0,
        })
    }

    pub fn scanned_bytes(&self) -> usize {
        self.scanned * WORD
    }

    pub(super) fn has_work(&self) -> bool {
        self.pending > 0 || !self.worklist.is_empty()
    }

    pub(super) fn shrink_worklist(&mut self, bytes: usize) {
        self.worklist.shrink_to(RESERVED_TASKS.max(bytes / size_of::<Task>()));
    }

    #[inline]
    pub(super) fn push(&mut self, task: Task) {
        // After one failure, asking the kernel again for every task would only waste time.
        let hopeless = self.findings.overflowed && self.worklist.room() == 0;
        if hopeless || self.worklist.push(task).is_err() {
            self.findings.overflowed = true;
        }
    }

    /// Marks what the candidates point at.
    #[inline]
    pub(super) fn resolve(&mut self) {
        let count = std::mem::take(&mut self.pending);
        let has_room = self.worklist.room() >= count
            || !self.findings.overflowed && self.worklist.reserve(count).is_ok();
        match self.index.blocks().copied() {
            Some(index) if has_room => {
                if self.rules.verify {
                    self.note_dangling(&index, count);
                }
                let count = self.keep_unmarked(&index, count);
                if self.shared {
                    self.mark_cells::<true>(&index, count);
                } else {
                    self.mark_cells::<false>(&index, count);
                }
            }
            _ => self.resolve_singly(count),
        }
    }

    /// Candidates lie within the index's reach, which never shrinks.
    #[inline(always)]
    fn keep_unmarked(&mut self, index: &BlockIndex, count: usize) -> usize {
        let (candidates, mut kept) = (self.candidates.as_mut_ptr(), 0);
        for number in 0..count {
            // SAFETY: `kept <= number < count`, and a candidate is within reach.
            let (candidate, place) = unsafe {
                let candidate = *candidates.add(number);
                *candidates.add(kept) = candidate;
                (candidate, index.place(candidate - index.base))
            };
            if place.info.is_free() {
                index.add_to_blacklist(candidate - index.base);
            }
            kept +=
                (place.block.group_of(place.cell).cells(false) >> (place.cell % 64)) as usize & 1;
        }
        kept
    }

    /// The worklist has room for `count` tasks.
    #[inline(always)]
    fn mark_cells<const SHARED: bool>(&mut self, index: &BlockIndex, count: usize) {
        let interior = self.rules.interior || self.in_roots;
        let (tasks, mut pushed, mut tally) = (self.worklist.end(), 0, Tally::default());
        for &candidate in &self.candidates[..count] {
            // SAFETY: a candidate is within reach.
            let place = unsafe { index.place(candidate - index.base) };
            let cell = Span::sized(index.base + place.offset(), place.info.cell_size());
            if !(interior || DISPLACEMENTS.allow(candidate - cell.start))
                || !place.block.mark::<SHARED>(place.cell)
            {
                continue;
            }
            let atomic = place.info.action() == Action::Nothing;
            let atomic_bytes = if atomic { cell.len() } else { 0 };
            tally += Tally { objects: 1, bytes: cell.len(), atomic_bytes };
            // SAFETY: `pushed` is less than `count`.
            unsafe { tasks.add(pushed).write(Task::for_cell(place.info.action(), cell)) };
            pushed += usize::from(!atomic);
        }
        // SAFETY: that many tasks have been written.
        unsafe { self.worklist.set_len(self.worklist.len() + pushed) };
        self.findings.tally += tally;
    }

    /// The plain way, for `heap=list` and for a worklist that can't grow.
    #[inline(never)]
    fn resolve_singly(&mut self, count: usize) {
        if let Some(index) = self.index.blocks().copied().filter(|_| self.rules.verify) {
            self.note_dangling(&index, count);
        }
        let interior = self.rules.interior || self.in_roots;
        for number in 0..count {
            let candidate = self.candidates[number];
            if let Some(object) = self.index.find(candidate)
                && (interior || DISPLACEMENTS.allow(candidate - object.start()))
            {
                self.mark(object);
            }
        }
    }

    pub fn mark(&mut self, object: Object) {
        if object.mark() {
            self.findings.tally.objects += 1;
            self.count_bytes(object, object.entry.size());
            self.follow(object);
        }
    }

    pub(super) fn count_bytes(&mut self, object: Object, bytes: usize) {
        let atomic_bytes = if object.entry.kind.get().scan == Scan::Nothing { bytes } else { 0 };
        self.findings.tally += Tally { objects: 0, bytes, atomic_bytes };
    }

    /// Does what the header of a newly marked object asks for.
    pub(super) fn follow(&mut self, object: Object) {
        if object.entry.is_awaited() {
            let _ = self.findings.woken.push(object.start());
        }
        let span = object.span().shrink_to(WORD);
        match object.entry.kind.get().scan {
            Scan::Nothing => {}
            Scan::Words if span.len() <= Task::LONGEST => self.push(Task::new(Job::Words, span)),
            Scan::Words => self.push(Task::at(Job::Rest, object.start())),
            Scan::Traced | Scan::TracedExternally => {
                self.push(Task::at(Job::Trace, object.start()))
            }
        }
    }

    #[cold]
    fn note_dangling(&self, index: &BlockIndex, count: usize) {
        for &candidate in self.candidates[..count].iter().filter(|_| !self.in_roots) {
            if index.find(candidate).is_none() {
                index.note_dangling(Span::sized(candidate, 1));
            }
        }
    }
}
