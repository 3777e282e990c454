//! The scan loop: working through a marker's tasks.
//!
//! Tasks come in batches: from the local worklist, and when that is empty from the greys. One batch
//! is fetched while the one before it is scanned.

use super::Marker;
use super::batch::Batch;
use super::chain::ChainFollower;
use super::task::{Job, Task};
use crate::heap::{Block, Object, Scan, Shape, Sink};
use crate::os::{Address, PAGE, Span, WORD};

/// A large object yields this many pieces at a time, so that other markers can take some.
const PIECES: usize = 16;
/// Skipping a word by the bitmap is about this many times cheaper than scanning it.
const UNMARKED_DISCOUNT: usize = 64;

impl Marker {
    /// Works until nothing is left or about `words` words have been scanned.
    pub(super) fn work(&mut self, words: usize) {
        if let Some(index) = self.index.blocks() {
            self.worklist.greys.touch(index);
        }
        self.as_heap_words(|marker| match marker.wide {
            // SAFETY: the processor has the features.
            true => unsafe { marker.work_wide(words) },
            false => marker.work_through(words),
        });
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn work_wide(&mut self, words: usize) {
        self.work_through(words);
    }

    #[inline(always)]
    fn work_through(&mut self, words: usize) {
        let stop = self.scanned + words;
        let mut batches = [Batch::default(), Batch::default()];
        let [mut ready, mut next] = batches.each_mut();
        loop {
            next.clear();
            if self.scanned < stop {
                self.fill(next, stop);
            }
            if ready.len() + next.len() == 0 {
                return;
            }
            self.scan_batch(ready, stop);
            (ready, next) = (next, ready);
        }
    }

    #[inline(always)]
    fn fill(&mut self, batch: &mut Batch, stop: usize) {
        let may_copy = !self.checked && self.index.blocks().is_some();
        while !batch.is_full()
            && let Some(task) = self.worklist.tasks.pop()
        {
            batch.take(task, may_copy);
        }
        batch.from_greys = batch.len() == 0;
        let Some(&index) = self.index.blocks() else { return };
        while !batch.is_full() && self.worklist.greys.len() > 0 && self.scanned < stop {
            self.scanned += Task::OVERHEAD;
            if let Some(task) = self.worklist.claim(&index) {
                batch.take(task, may_copy);
            }
        }
    }

    /// Scans the memory of a batch's tasks. No candidate is pending before or after the call.
    #[inline(always)]
    fn scan_batch(&mut self, batch: &Batch, stop: usize) {
        self.scanned += batch.len() * Task::OVERHEAD;
        match self.index.blocks() {
            _ if batch.scattered().is_empty() => {}
            Some(&index) if batch.is_thin() && self.scanned < stop => {
                let Self { worklist, candidates, rules, .. } = self;
                let follower =
                    ChainFollower { index, interior: rules.interior, worklist, candidates };
                self.scanned += follower.follow(batch.scattered(), stop - self.scanned);
                self.resolve_if_full();
            }
            // SAFETY: the tasks are for marked objects, and the buffer is ours.
            _ => unsafe {
                let gathered = batch.gather(&mut self.gather_buffer);
                self.words(gathered);
            },
        }
        // Each of the other tasks may take as long as a whole quantum.
        for &task in batch.others() {
            if self.scanned < stop || self.worklist.tasks.room() == 0 {
                self.run(task);
            } else {
                self.worklist.push(task);
            }
        }
        self.resolve();
    }

    #[inline(never)]
    fn run(&mut self, task: Task) {
        match task.job() {
            // SAFETY: the task is for marked objects.
            Job::Words => task.runs().for_each(|run| unsafe { self.words(run) }),
            Job::Rescan => task.runs().for_each(|part| self.rescan_now(part)),
            job => task.starts().for_each(|start| self.run_on_object(job, start)),
        }
    }

    fn run_on_object(&mut self, job: Job, start: Address) {
        // The program may have freed the object by hand since it was marked.
        let Some(object) = self.index.find(start) else { return };
        let external = object.entry().kind.get().scan != Scan::Traced;
        if job == Job::Rest {
            self.split(Span::new(start, object.span().end));
        } else if self.world_stopped || !external {
            // What is skipped here is traced by the next pause.
            self.worklist.findings.external_traces += usize::from(external);
            self.index.clone().visit_children(object, self);
        }
    }

    fn split(&mut self, rest: Span) {
        let now = Span::sized(rest.start, PIECES * Task::LONGEST).intersect(rest);
        if now != rest {
            self.worklist.push(Task::at(Job::Rest, now.end));
        }
        for piece in now.shrink_to(WORD).chunks(Task::LONGEST) {
            self.worklist.push(Task::new(Job::Words, piece));
        }
    }

    /// Scans a marked object here and now, without a task for it. The world must be stopped if
    /// the object's `trace` may read outside the heap.
    pub fn scan_again(&mut self, object: Object) {
        debug_assert!(
            self.world_stopped || object.entry().kind.get().scan != Scan::TracedExternally
        );
        self.as_heap_words(|marker| marker.index.clone().visit_children(object, marker));
    }

    /// Runs `scan` with its candidates held to the rules for words in the heap, not for roots.
    #[inline(always)]
    fn as_heap_words(&mut self, scan: impl FnOnce(&mut Self)) {
        self.resolve();
        self.in_roots = false;
        scan(self);
        self.resolve();
        self.in_roots = true;
    }

    /// Adds tasks for a dirty part of a block. A large typed object can only be traced whole, so
    /// the caller passes each of those to [`Marker::retrace`] instead.
    pub fn rescan(&mut self, block: Block, part: Span) {
        // Whoever marks a large object from now on will see what was written.
        if block.entry().shape != Shape::Large || block.is_marked(0) {
            part.chunks(Task::LONGEST)
                .for_each(|piece| self.worklist.push(Task::new(Job::Rescan, piece)));
        }
    }

    /// Adds a task to trace a marked object again.
    pub fn retrace(&mut self, start: Address) {
        self.worklist.push(Task::at(Job::Trace, start));
    }

    fn rescan_now(&mut self, part: Span) {
        let Some((first, block)) = self.index.blocks().and_then(|it| it.cells_at(part.start))
        else {
            return;
        };
        let (scan, size) = (block.entry().kind.get().scan, block.entry().size());
        self.scanned += part.len() / WORD / UNMARKED_DISCOUNT;
        for (base, cells) in block.marked_cells_in(part) {
            let task = Task::for_cells(first.skip(base), cells);
            if block.entry().shape == Shape::Large {
                self.worklist
                    .push(Task::new(Job::Words, part.intersect(Span::sized(block.start, size))));
            } else if scan == Scan::Words && size > PAGE {
                task.runs()
                    .for_each(|run| self.worklist.push(Task::new(Job::Words, run.intersect(part))));
            } else {
                self.worklist.push(task);
            }
        }
    }
}
