//! The parts of the program's own mappings whose writes are tracked, because stacks lie there.
//!
//! Tracking a part of a mapping splits it in the kernel's eyes. That uses up the process's mappings,
//! and `mremap` refuses a range that is split. So neighbouring stacks are tracked as one *stretch*,
//! which shrinks as they are removed. Only the ends of stretches split anything.

use crate::heap::Heap;
use crate::os::{MappedVec, Span, Tracker, TrackingLost, WriteTracker, limits};

/// There is at most one stretch for this many mappings that the process may have. A stretch adds
/// up to two, so three quarters stay the program's.
const MAPPINGS_PER_STRETCH: usize = 8;

/// A stretch is split where this many stacks in a row have gone, since they may have been a pool of
/// their own. Splitting it for fewer would cost system calls and mappings whenever a fiber ends.
const STACKS_PER_HOLE: usize = 8;

/// There are too many stretches, or the kernel refuses to track the memory.
#[derive(Clone, Copy)]
pub struct Untracked;

/// The stretches have a tracker of their own, since a stack is removed without the heap's lock.
pub struct Stretches {
    tracker: Option<WriteTracker>,
    spans: Spans,
}

/// The stretches in order of address. No two touch.
pub struct Spans {
    sorted: MappedVec<Span>,
    most: usize,
}

impl Stretches {
    pub const fn new() -> Self {
        Self { tracker: None, spans: Spans { sorted: MappedVec::new(), most: 0 } }
    }

    /// Opens a tracker, unless there is one that still works. Calls no `malloc`.
    pub fn open(&mut self, heap: &Heap) -> Result<(Tracker<'_>, &mut Spans), TrackingLost> {
        if self.tracker.as_ref().is_none_or(|tracker| tracker.check().is_err()) {
            // The old descriptors go first, or a new one with the same number could pass for them.
            self.tracker = None;
            self.tracker = heap.tracker()?.open_another();
            self.spans.sorted.truncate(0);
            self.spans.most = limits::most_mappings() / MAPPINGS_PER_STRETCH;
        }
        Ok((self.tracker.as_ref().ok_or(TrackingLost)?.check()?, &mut self.spans))
    }

    /// Stops tracking `vacant`, from which a stack of `size` bytes was the last to go. A narrow gap
    /// inside a stretch stays tracked.
    pub fn release(&mut self, vacant: Span, size: usize) {
        if vacant.len() / STACKS_PER_HOLE >= size {
            self.spans.split_at(vacant);
        }
        self.spans.trim(vacant, |part| {
            if let Some(Ok(tracker)) = self.tracker.as_ref().map(WriteTracker::check) {
                tracker.unregister(part);
                // A pool that `mremap` has grown in place is tracked beyond its stretch.
                tracker.unregister_adjoining(Span::new(part.end, vacant.end));
            }
        });
    }
}

impl Drop for Stretches {
    /// Closing the tracker wouldn't end the tracking while a child of `fork` has it open.
    fn drop(&mut self) {
        if let Some(Ok(tracker)) = self.tracker.as_ref().map(WriteTracker::check) {
            self.spans.sorted.iter().for_each(|&stretch| tracker.unregister(stretch));
        }
    }
}

impl Spans {
    /// Tracks the writes to all of `span`.
    pub fn track(&mut self, tracker: Tracker<'_>, span: Span) -> Result<(), Untracked> {
        self.insert(span)?;
        tracker.register_rest(span).map_err(|TrackingLost| Untracked)
    }

    /// Whether one stretch holds all of `span`.
    pub fn cover(&self, span: Span) -> bool {
        self.sorted[self.touching(span)].iter().any(|stretch| stretch.intersect(span) == span)
    }

    /// The indices of the stretches that overlap or touch `span`.
    fn touching(&self, span: Span) -> std::ops::Range<usize> {
        self.sorted.partition_point(|it| it.end < span.start)
            ..self.sorted.partition_point(|it| it.start <= span.end)
    }

    fn insert(&mut self, span: Span) -> Result<(), Untracked> {
        let touching = self.touching(span);
        if touching.is_empty() {
            return self.insert_at(touching.start, span);
        }
        let (first, last) = (self.sorted[touching.start], self.sorted[touching.end - 1]);
        self.sorted[touching.start] =
            Span::new(first.start.min(span.start), last.end.max(span.end));
        (touching.start + 1..touching.end).rev().for_each(|index| self.remove(index));
        Ok(())
    }

    /// If `vacant` lies inside a stretch, makes two of that, so that [`Spans::trim`] finds it at an end.
    fn split_at(&mut self, vacant: Span) {
        let index = self.touching(vacant).start;
        if let Some(&Span { start, end }) = self.sorted.get(index)
            && start < vacant.start
            && vacant.end < end
            && self.insert_at(index + 1, Span::new(vacant.end, end)).is_ok()
        {
            self.sorted[index].end = vacant.end;
        }
    }

    /// Takes `vacant` off the ends of the stretches, and visits the parts that have gone.
    fn trim(&mut self, vacant: Span, mut visit: impl FnMut(Span)) {
        for index in self.touching(vacant).rev() {
            let stretch = self.sorted[index];
            let part = stretch.intersect(vacant);
            match (part.start == stretch.start, part.end == stretch.end) {
                _ if part.is_empty() => continue,
                (false, false) => continue,
                (true, false) => self.sorted[index].start = part.end,
                (false, true) => self.sorted[index].end = part.start,
                (true, true) => self.remove(index),
            }
            visit(part);
        }
    }

    fn insert_at(&mut self, index: usize, span: Span) -> Result<(), Untracked> {
        if self.sorted.len() >= self.most || self.sorted.push(span).is_err() {
            return Err(Untracked);
        }
        self.sorted[index..].rotate_right(1);
        Ok(())
    }

    fn remove(&mut self, index: usize) {
        self.sorted[index..].rotate_left(1);
        self.sorted.pop();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::Address;

    fn span((start, end): (usize, usize)) -> Span {
        Span::new(Address(start), Address(end))
    }

    fn spans(inserted: &[(usize, usize)]) -> Spans {
        let mut spans = Spans { sorted: MappedVec::new(), most: 3 };
        assert!(inserted.iter().all(|&it| spans.insert(span(it)).is_ok()));
        spans
    }

    #[test]
    fn stretches_that_touch_become_one() {
        let spans = spans(&[(50, 60), (10, 20), (30, 40), (20, 35)]);
        assert_eq!(*spans.sorted, [(10, 40), (50, 60)].map(span));
    }

    #[test]
    fn beyond_the_limit_stretches_may_only_grow() {
        let mut spans = spans(&[(10, 20), (30, 40), (50, 60)]);
        assert_eq!([(70, 80), (60, 80)].map(|it| spans.insert(span(it)).is_ok()), [false, true]);
    }

    #[test]
    fn splitting_lets_the_middle_be_trimmed() {
        let mut spans = spans(&[(10, 60)]);
        spans.split_at(span((20, 40)));
        spans.trim(span((20, 40)), |part| assert_eq!(part, span((20, 40))));
        assert_eq!(*spans.sorted, [(10, 20), (40, 60)].map(span));
    }

    #[test]
    fn trimming_takes_only_from_the_ends_of_stretches() {
        let (mut spans, mut gone) = (spans(&[(10, 20), (30, 40), (50, 60)]), Vec::new());
        [(12, 14), (15, 55)].into_iter().for_each(|it| spans.trim(span(it), |it| gone.push(it)));
        assert_eq!(*spans.sorted, [(10, 15), (55, 60)].map(span));
        assert_eq!(gone, [(50, 55), (30, 40), (15, 20)].map(span));
    }
}
