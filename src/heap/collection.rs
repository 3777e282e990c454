//! What a collection asks of the heap, in order: clearing the marks, finding the dirty pages,
//! checking the result, and sweeping. The conditions that each step relies on are asserted here.

use super::blocks::census;
use super::blocks::watch::Watch;
use super::store::Store;
use super::sweep::SweepPlan;
use super::{Block, DirtyPages, Entry, Heap, Spare, Tally, check};
use crate::os::{Span, Tracker, TrackingLost};
use std::time::Duration;

/// Where a collection is, as far as allocating and freeing have to know.
#[derive(Clone, Copy)]
pub struct CollectionFlags {
    /// Markers may be running.
    pub marking: bool,
    pub allocates_black: bool,
}

impl Heap {
    /// Only the writer of the cycle's state calls this.
    pub fn set_flags(&mut self, CollectionFlags { marking, allocates_black }: CollectionFlags) {
        assert!(!(marking && self.sweeper.is_sweeping()), "marking begins during a sweep");
        (self.marking, self.allocates_black) = (marking, allocates_black);
        self.has_premarked &= allocates_black;
    }

    pub fn is_marking(&self) -> bool {
        self.marking
    }

    /// Gets ready for a full collection. The last sweep must be over.
    pub fn begin_clearing(&mut self) {
        self.sweeper.begin_clearing(&mut self.space);
    }

    /// Clears the marks of up to this many entries, and returns whether all are clear.
    pub fn clear_marks(&mut self, entries: usize) -> bool {
        assert!(!self.marking, "marks are cleared during marking");
        self.sweeper.clear_marks(&mut self.space, entries)
    }

    /// Makes up for markers that have vanished at any instruction. Such a marker may have marked a
    /// cell but not yet its entry's header link. If the marks are `wanted`, the header links are
    /// mended now. Otherwise the next clearing of marks allows for them.
    pub fn mend_marks(&mut self, wanted: bool) {
        if self.marking {
            self.sweeper.distrust_header_links();
        }
        if wanted {
            self.entries().filter_map(Entry::block).for_each(Block::mend_header_link);
        }
    }

    /// Starts tracking writes, or extends it to the memory that the heap has grown by. Calls
    /// `malloc`. Returns the span that is tracked, which is the whole heap.
    pub fn track_writes(&mut self) -> Result<Span, TrackingLost> {
        if let Store::Blocks(store) = &mut self.space.store
            && store.watch.is_none()
        {
            store.watch = Some(Watch::open(&store.units)?);
        }
        let (watch, units) = self.space.store.watch_mut()?;
        watch.catch_up(units).map(|()| units.mapped())
    }

    pub fn is_tracking(&self) -> bool {
        self.space.store.watch().is_some()
    }

    pub fn stop_tracking_writes(&mut self) {
        if let Store::Blocks(store) = &mut self.space.store {
            store.watch = None;
        }
    }

    /// Returns the kernel's record of the heap's writes.
    pub fn tracker(&self) -> Result<Tracker<'_>, TrackingLost> {
        self.space.store.watch().ok_or(TrackingLost)?.tracker()
    }

    /// Measures what the first write to a protected page costs.
    pub fn time_write_fault(&mut self) -> Result<Duration, TrackingLost> {
        let (watch, units) = self.space.store.watch_mut()?;
        watch.time_write_fault(units)
    }

    /// Visits, in order, the dirty parts of the blocks in `span` that hold pointers, and protects
    /// those that aren't spared. `span` must be tracked, and start and end on a page boundary.
    pub fn find_writes(
        &mut self,
        span: Span,
        spare: Spare,
        mut visit: impl FnMut(Block, Span),
    ) -> Result<DirtyPages, TrackingLost> {
        let ((watch, units), mut dirty) = (self.space.store.watch_mut()?, DirtyPages::default());
        for part in units.own_parts(span) {
            dirty += watch.search(units, part, spare, &mut visit)?;
        }
        Ok(dirty)
    }

    /// Lifts the protection from a span in one step, which costs far less than a fault a page.
    pub fn unprotect(&mut self, span: Span) {
        if let Ok((watch, units)) = self.space.store.watch_mut() {
            watch.unprotect(units, span);
        }
    }

    /// Estimates what share of the marked bytes that hold pointers lies in young entries. A minor
    /// collection would have had to scan at least those. Marking must be complete.
    pub fn young_share(&self) -> f64 {
        assert!(!self.sweeper.is_sweeping(), "young entries are counted while they are made old");
        self.space.store.units().map_or(1.0, census::young_share)
    }

    /// Names the first invariant of the heap that doesn't hold. Marking must be complete.
    pub fn check(&self) -> Result<(), &'static str> {
        assert!(!self.sweeper.is_sweeping(), "the heap is checked during a sweep");
        check::check(&self.space, &self.index)
    }

    /// Ends marking, which found `marked` among the first `judged` young bytes. Every thread's
    /// cache must have been retired since marking ended, or when the heap began to allocate black.
    pub fn begin_sweep(&mut self, marked: Tally, judged: usize, plan: SweepPlan) {
        assert!(!self.marking, "the sweep begins during marking");
        self.counts.count_collection(marked, judged, plan.young_only);
        self.sweeper
            .begin(&mut self.space, SweepPlan { meets_held_blocks: self.has_premarked, ..plan });
    }

    /// Sweeps up to this many entries, and returns whether the sweep is over.
    pub fn sweep(&mut self, entries: usize) -> bool {
        self.sweeper.sweep(&mut self.space, &mut self.counts, entries)
    }

    /// Drops and frees every object. Every thread's cache has been retired, and no marker runs.
    pub fn free_all(&mut self) {
        self.sweeper.stop_poisoning();
        self.sweep(usize::MAX);
        self.begin_clearing();
        self.clear_marks(usize::MAX);
        self.begin_sweep(Tally::default(), usize::MAX, SweepPlan::default());
        self.sweep(usize::MAX);
    }
}
