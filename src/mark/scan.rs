//! The scan loop: working through a marker's tasks, and collecting candidates from memory.
//!
//! Tasks come off the worklist in handfuls. One handful is prefetched while the one before it is
//! scanned and its candidates are resolved.

use super::batch::{BATCH, STRIDE};
use super::task::{Job, Task};
use super::{Marker, filter};
use crate::heap::{Block, Object, Scan, Shape, Sink};
use crate::os::memory::prefetch;
use crate::os::{Address, Span, WORD, checkers};
use crate::roots::RootSink;

/// About as many cache misses as a processor can have under way.
const HANDFUL: usize = 32;
/// A handful of objects up to this many words long fits in one batch.
const SMALL_WORDS: usize = STRIDE / HANDFUL;
/// A large object yields this many pieces at a time, so that other markers can take some.
const PIECES: usize = 16;
/// Skipping a word by the bitmap is about this many times cheaper than scanning it.
const UNMARKED_DISCOUNT: usize = 64;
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
        let mut hands = [[Task::default(); HANDFUL]; 2];
        let [mut ready, mut next] = hands.each_mut();
        let mut ready_len = 0;
        let unwatched = !self.shared && self.world_stopped && !self.checked && !self.rules.verify;
        let chains = self.index.blocks().copied().filter(|_| unwatched);
        loop {
            if let ([only], 0, Some(index)) = (&self.worklist[..], ready_len, chains)
                && only.plain_words() <= SMALL_WORDS
                && self.scanned < stop
            {
                self.follow_chain(index, SMALL_WORDS, stop);
                continue;
            }
            let next_len = if self.scanned < stop { self.take_handful(next) } else { 0 };
            if ready_len + next_len == 0 {
                return;
            }
            self.scan_handful(&mut ready[..ready_len], stop);
            (ready, next, ready_len) = (next, ready, next_len);
        }
    }

    #[inline(always)]
    fn take_handful(&mut self, hand: &mut [Task; HANDFUL]) -> usize {
        let rest = self.worklist.len().saturating_sub(HANDFUL);
        let tasks = &self.worklist[rest..];
        for (slot, &task) in hand.iter_mut().zip(tasks) {
            prefetch(task.start());
            prefetch(task.start() + task.plain_words().wrapping_sub(1) % SMALL_WORDS * WORD);
            *slot = task;
        }
        let len = tasks.len();
        self.worklist.truncate(rest);
        len
    }

    /// No candidate is pending, before or after.
    #[inline(never)]
    fn scan_handful(&mut self, hand: &mut [Task], stop: usize) {
        if hand.is_empty() {
            return;
        }
        // Read after the tasks were made, since their objects may point at newer memory.
        let bounds = self.index.bounds();
        let small = if self.checked || self.index.blocks().is_none() { 0 } else { SMALL_WORDS };
        let (mut pending, mut scanned, mut unusual) = (0, hand.len() * TASK_OVERHEAD, 0);
        let out = self.candidates.as_mut_ptr();
        for number in 0..hand.len() {
            let task = hand[number];
            if task.plain_words().wrapping_sub(1) < small {
                // SAFETY: the task is for whole granules of a marked object, and the batch has
                // room.
                pending = unsafe {
                    filter::granules(task.start(), task.plain_words(), bounds, out, pending)
                };
                scanned += task.plain_words();
            } else {
                hand[unusual] = task;
                unusual += 1;
            }
        }
        self.pending = pending;
        self.scanned += scanned;
        self.resolve_inline();
        if unusual > 0 {
            // Each of these may take as long as a whole quantum.
            for &task in &hand[..unusual] {
                if self.scanned < stop || self.worklist.room() == 0 {
                    self.run(task);
                } else {
                    self.push(task);
                }
            }
            self.resolve();
        }
    }

    #[inline(never)]
    fn run(&mut self, task: Task) {
        match task.job() {
            // SAFETY: the task is for a marked object.
            Job::Words => unsafe { self.words(task.span()) },
            Job::Rescan => self.rescan_now(task.span()),
            job => {
                // The program may have freed the object by hand since it was marked.
                let Some(object) = self.index.find(task.start()) else { return };
                let external = object.entry.kind.get().scan != Scan::Traced;
                if job == Job::Rest {
                    self.split(Span::new(task.start(), object.span().end));
                } else if self.world_stopped || !external {
                    // What is skipped here is traced by the next pause.
                    self.findings.external_traces += usize::from(external);
                    self.index.clone().visit_children(object, self);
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
        self.scanned += part.len() / WORD / UNMARKED_DISCOUNT;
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
            let out = self.candidates.as_mut_ptr();
            // SAFETY: the caller's promise, and the batch isn't full.
            self.pending =
                unsafe { filter::words(self.wide, start, words, bounds, out, self.pending) };
            self.resolve_if_full();
            start = start + words * WORD;
        }
        self.scanned += span.len() / WORD;
    }
}

impl RootSink for Marker {}
