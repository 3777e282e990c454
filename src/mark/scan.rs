//! The scan loop: working through a marker's tasks, and collecting candidates from memory.

use super::Marker;
use super::marker::{BATCH, STRIDE};
use super::task::{Job, Task};
use crate::heap::{Block, Object, Scan, Shape, Sink};
use crate::os::memory::prefetch;
use crate::os::{Address, Span, WORD, checkers};
use crate::roots::RootSink;

/// A task waits in a queue of this length between the prefetch of its object and its scan.
const PREFETCH_DISTANCE: usize = 16;
/// A large object yields this many pieces at a time, so that other markers can take some.
const PIECES: usize = 16;
/// What a task costs besides its words, in words.
const TASK_OVERHEAD: usize = 4;

impl Marker {
    /// Works until the worklist is empty or about `words` words have been scanned.
    pub(super) fn work(&mut self, words: usize) {
        self.as_heap_words(|marker| marker.work_through(words));
    }

    #[inline(always)]
    fn work_through(&mut self, words: usize) {
        let stop = self.scanned + words;
        let plain = if self.checked { 0 } else { STRIDE };
        let mut queue = [Task::default(); PREFETCH_DISTANCE];
        let (mut entered, mut left) = (0, 0);
        loop {
            // Read after the tasks were made: their objects may point at memory that is newer.
            let bounds = self.index.bounds();
            let (mut pending, mut scanned) = (self.pending, self.scanned);
            let mut unusual = None;
            while pending < BATCH {
                if scanned < stop
                    && let Some(task) = self.worklist.pop()
                {
                    prefetch(task.start());
                    queue[entered % PREFETCH_DISTANCE] = task;
                    entered += 1;
                    if entered - left < PREFETCH_DISTANCE {
                        continue;
                    }
                } else if entered == left {
                    break;
                }
                let task = queue[left % PREFETCH_DISTANCE];
                left += 1;
                let words = task.plain_words();
                if words > plain {
                    unusual = Some(task);
                    break;
                }
                // SAFETY: the task is for a marked object, and the batch has room for a stride.
                pending = unsafe { self.collect(task.start(), words, bounds, pending) };
                scanned += words + TASK_OVERHEAD;
            }
            (self.pending, self.scanned) = (pending, scanned);
            match unusual {
                Some(task) => self.run(task),
                None if pending == 0 => break,
                None => self.resolve(),
            }
        }
    }

    /// Adds those of `words` words at `start` that lie in `bounds` to the `pending` candidates, and
    /// returns the new count.
    ///
    /// # Safety
    /// The words are readable, and the batch has room for all of them.
    #[inline(always)]
    unsafe fn collect(
        &mut self,
        start: Address,
        words: usize,
        bounds: Span,
        mut pending: usize,
    ) -> usize {
        for word in 0..words {
            // SAFETY: the caller's promise.
            unsafe {
                let candidate = (start + word * WORD).load();
                *self.candidates.get_unchecked_mut(pending) = candidate;
                pending += usize::from(bounds.contains(candidate));
            }
        }
        pending
    }

    #[inline(never)]
    fn run(&mut self, task: Task) {
        self.scanned += TASK_OVERHEAD;
        match task.job() {
            // SAFETY: the task is for a marked object.
            Job::Words => unsafe { self.words(task.span()) },
            Job::Rescan => self.rescan_now(task.span()),
            job => {
                // The program may have freed the object by hand since it was marked.
                let Some(object) = self.index.find(task.start()) else { return };
                match job {
                    Job::LookCloser if object.entry.shape == Shape::Large => {
                        self.count_bytes(object, object.entry.size());
                        self.follow(object);
                    }
                    Job::LookCloser => {
                        if object.entry.kind.get().scan == Scan::Nothing {
                            self.findings.tally.atomic_bytes += object.entry.size();
                        }
                        self.follow(object);
                    }
                    Job::Rest => self.split(Span::new(task.start(), object.span().end)),
                    // A later pause traces every marked object of such a kind.
                    _ if !self.world_stopped && object.entry.kind.get().scan != Scan::Traced => {}
                    _ => self.index.clone().visit_children(object, self),
                }
            }
        }
    }

    fn split(&mut self, rest: Span) {
        let now = Span::sized(rest.start, PIECES * Task::LONGEST).intersect(rest);
        if now != rest {
            self.push(Task::at(Job::Rest, now.end));
        }
        for piece in now.shrink_to(WORD).chunks(Task::LONGEST) {
            self.push(Task::new(Job::Words, piece));
        }
    }

    pub fn trace_again(&mut self, object: Object) {
        self.push(Task::at(Job::Trace, object.start()));
    }

    /// Scans a marked object here and now, without a task for it. The world is stopped.
    pub fn scan_again(&mut self, object: Object) {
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

    /// Adds tasks for a written part of a block. Parts come in order, and `last_traced` keeps a
    /// large typed object from being traced once for each of them.
    pub fn rescan(&mut self, block: Block, part: Span, last_traced: &mut Option<Block>) {
        let large = block.entry().shape == Shape::Large;
        if large && !block.is_marked(0) {
            // Whoever marks it from now on will see what was written.
        } else if !large || block.entry().kind.get().scan == Scan::Words {
            part.chunks(Task::LONGEST).for_each(|piece| self.push(Task::new(Job::Rescan, piece)));
        } else if last_traced.replace(block) != Some(block) {
            self.push(Task::at(Job::Trace, block.start));
        }
    }

    fn rescan_now(&mut self, part: Span) {
        let Some(block) = self.index.blocks().and_then(|index| index.block_at(part.start)) else {
            return;
        };
        let (scan, size) = (block.entry().kind.get().scan, block.entry().size());
        block.for_each_marked_run(part, |run| match scan {
            // SAFETY: the cells are part of the heap.
            Scan::Words => unsafe { self.words(run.intersect(part)) },
            _ => run.chunks(size).for_each(|cell| self.push(Task::at(Job::Trace, cell.start))),
        });
    }

    #[inline(always)]
    fn resolve_if_full(&mut self) {
        if self.pending >= BATCH {
            self.resolve();
        }
    }
}

impl Sink for Marker {
    #[inline]
    fn pointer(&mut self, pointer: Address) {
        self.candidates[self.pending] = pointer;
        self.pending += usize::from(self.index.bounds().contains(pointer));
        self.scanned += 1;
        self.resolve_if_full();
    }

    unsafe fn words(&mut self, span: Span) {
        let span = span.shrink_to(WORD);
        if self.checked {
            // SAFETY: the caller's promise.
            return unsafe { checkers::for_each_word(span, |_, word| self.pointer(word)) };
        }
        let (bounds, mut start) = (self.index.bounds(), span.start);
        while start < span.end {
            let words = ((span.end - start) / WORD).min(STRIDE);
            // SAFETY: the caller's promise, and the batch isn't full.
            self.pending = unsafe { self.collect(start, words, bounds, self.pending) };
            self.resolve_if_full();
            start = start + words * WORD;
        }
        self.scanned += span.len() / WORD;
    }
}

impl RootSink for Marker {}
