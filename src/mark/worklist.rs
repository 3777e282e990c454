//! The work that one marker has yet to do: grey cells to mark, and tasks for marked objects to
//! scan.
//!
//! Setting a mark, counting the object and making its task belong together, because a marked object
//! without a task would never be scanned. If a task can't be kept, the findings say so.

use super::findings::Findings;
use super::greys::Greys;
use super::task::{Job, Task};
use crate::heap::{Block, BlockIndex, Object, Scan, Tally};
use crate::os::memory::prefetch;
use crate::os::{KIB, MappedVec, OutOfMemory, WORD};

/// A worklist always has room for this many tasks, so marking advances without any more memory.
const RESERVED_TASKS: usize = 32 * KIB / size_of::<Task>();
/// The bits of a group are fetched this many groups before its turn.
const FORESIGHT: usize = 8;

pub struct LocalWorklist {
    pub tasks: MappedVec<Task>,
    pub greys: Greys,
    pub findings: Findings,
    /// Other markers may be running, so marks have to be set atomically.
    pub shared: bool,
}

impl LocalWorklist {
    pub fn new() -> Result<Self, OutOfMemory> {
        let mut tasks = MappedVec::new();
        tasks.reserve(RESERVED_TASKS)?;
        Ok(Self { tasks, greys: Greys::default(), findings: Findings::default(), shared: false })
    }

    /// Counts the pieces of work that could go to different markers.
    pub fn backlog(&self) -> usize {
        self.tasks.len() + self.greys.len()
    }

    pub fn clear(&mut self) {
        self.tasks.truncate(0);
        self.greys.clear();
    }

    pub fn shrink_to(&mut self, bytes: usize) {
        self.tasks.shrink_to(RESERVED_TASKS.max(bytes / size_of::<Task>()));
        self.greys.shrink_to(bytes);
    }

    #[inline]
    pub fn push(&mut self, task: Task) {
        // After one failure, asking the kernel again for every task would only waste time.
        let hopeless = self.findings.overflowed && self.tasks.room() == 0;
        if hopeless || self.tasks.push(task).is_err() {
            self.findings.overflowed = true;
        }
    }

    /// Marks one object in the plain way, and adds its task if it was unmarked.
    pub fn mark(&mut self, object: Object) {
        if !object.mark() {
            return;
        }
        let (scan, bytes) = (object.entry().kind.get().scan, object.entry().size());
        let atomic_bytes = if scan == Scan::Nothing { bytes } else { 0 };
        self.findings.tally += Tally { objects: 1, bytes, atomic_bytes };
        if object.entry().is_awaited() {
            self.findings.lost_woken |= self.findings.woken.push(object.start()).is_err();
        }
        let span = object.span().shrink_to(WORD);
        match scan {
            Scan::Nothing => {}
            Scan::Words if span.len() <= Task::LONGEST => self.push(Task::new(Job::Words, span)),
            Scan::Words => self.push(Task::at(Job::Rest, object.start())),
            Scan::Traced | Scan::TracedExternally => {
                self.push(Task::at(Job::Trace, object.start()))
            }
        }
    }

    /// Marks the grey cells of the next group. Returns a task for those that were unmarked, if they
    /// need one.
    #[inline(always)]
    pub fn claim(&mut self, index: &BlockIndex) -> Option<Task> {
        let (number, grey) = self.greys.pop()?;
        if let Some(coming) = self.greys.foresee(FORESIGHT) {
            let (group, info) = index.places_of_group(coming);
            prefetch(group);
            prefetch(info);
        }
        // SAFETY: a grey cell's block was there, and none is released during marking.
        let (group, info, first) = unsafe { index.group_numbered(number) };
        // SAFETY: the info is that of a grey cell's block, which isn't released during marking.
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
    pub fn claim_for_others(&mut self, index: &BlockIndex, groups: usize) {
        for _ in 0..groups {
            if let Some(task) = self.claim(index) {
                self.push(task);
            }
        }
    }

    #[cold]
    fn mark_each(&mut self, block: Block, first: usize, cells: u64) {
        block.entry().objects_in_group(first, cells).for_each(|object| self.mark(object));
    }
}
