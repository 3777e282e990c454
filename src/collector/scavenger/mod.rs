//! Looking after the heap's memory between collections, a step with each block that is allocated.

use crate::heap::Heap;
use crate::mark::WorkerPool;
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::{Address, Child, MIB, Span};

/// One step walks this many entries of the allocation list.
pub const ENTRIES_PER_STEP: usize = 1024;
/// One step of a round searches this much of the heap for writes.
pub const SEARCHED_PER_STEP: usize = 16 * MIB;
/// One step returns this much memory to the system.
const RELEASED_PER_STEP: usize = 2 * MIB;
/// Helpers touch memory ahead of a growing heap by this share of its size, up to a limit.
const LEAD_SHARE: usize = 12;
const LONGEST_LEAD: usize = 4 * HUGE_PAGE;

/// What the policy expects until the next collection.
pub struct Outlook {
    /// How much memory is worth keeping resident.
    pub resident_target: usize,
    /// Minor collections will want to know of writes.
    pub minors: bool,
    /// Minor or concurrent collections will protect pages.
    pub tracking: bool,
}

/// What is left to do, in this order.
#[derive(Default)]
pub struct Scavenger {
    /// Free memory is being returned, down to this many resident bytes.
    trim_to: Option<usize>,
    /// Write protection has been lifted up to this address.
    unprotected: Address,
    /// The rest is to be lifted too.
    unprotecting: bool,
    /// Pages have been protected since helpers last joined split huge pages.
    split: bool,
    /// The split pages won't be protected again soon, so joining them pays.
    rejoin: bool,
    /// Helpers have been asked to touch memory up to here.
    prefaulted: Address,
    /// The pages may be shared with a parent, and joining them would copy them.
    inherited: bool,
    /// A marking process that has done its work. It shares the pages until it has gone.
    pub child: Option<Child>,
}

impl Scavenger {
    /// A collection begins, and may protect pages or use the memory.
    pub fn suspend(&mut self) {
        (self.unprotecting, self.trim_to) = (false, None);
    }

    pub fn inherit(&mut self) {
        (self.inherited, self.child) = (true, None);
    }

    /// Waits for the last marking process to go.
    pub fn reap(&mut self) {
        self.child = None;
    }

    /// Pages are about to be protected or shared.
    pub fn expect_split_pages(&mut self, workers: &WorkerPool) {
        self.unprotected = Address::NULL;
        if !std::mem::replace(&mut self.split, true) {
            workers.set_page_jobs(|page_jobs| page_jobs.collapse = Span::default());
        }
    }

    /// A collection has ended.
    pub fn resume(&mut self, outlook: Outlook) {
        self.trim_down_to(outlook.resident_target);
        self.rejoin = !outlook.tracking && !self.inherited;
        self.unprotecting = self.split && !outlook.minors;
    }

    /// Begins to return free memory, down to this many resident bytes. No collection is under way.
    pub fn trim_down_to(&mut self, bytes: usize) {
        self.trim_to = Some(bytes);
    }

    pub fn is_trimming(&self) -> bool {
        self.trim_to.is_some()
    }

    /// Takes up to `steps` steps.
    pub fn tidy(&mut self, heap: &mut Heap, workers: &WorkerPool, steps: usize) {
        // Allocation drives the sweep by itself, so a single step leaves that alone.
        if !heap.sweep((steps - 1).saturating_mul(ENTRIES_PER_STEP)) {
            return;
        }
        if let Some(keep) = self.trim_to {
            if heap.resident_bytes() > keep {
                self.cancel_page_jobs(workers);
            }
            self.trim_to.take_if(|_| heap.trim(keep, steps.saturating_mul(RELEASED_PER_STEP)));
        }
        self.child.take_if(Child::has_ended);
        if self.unprotecting && self.trim_to.is_none() && self.child.is_none() {
            let bounds = heap.index().bounds();
            let rest = Span::new(self.unprotected.max(bounds.start), bounds.end);
            let step =
                Span::sized(rest.start, steps.saturating_mul(SEARCHED_PER_STEP).min(rest.len()));
            heap.unprotect(step);
            (self.unprotected, self.unprotecting) = (step.end, step != rest);
            if step == rest
                && self.rejoin
                && std::mem::take(&mut self.split)
                && memory::has_huge_pages()
            {
                workers.set_page_jobs(|page_jobs| page_jobs.collapse = heap.solid());
            }
        }
    }

    fn cancel_page_jobs(&mut self, workers: &WorkerPool) {
        workers.set_page_jobs(|page_jobs| *page_jobs = Default::default());
        self.prefaulted = Address::NULL;
    }

    /// Returns all free memory. No marker is running.
    pub fn trim_fully(&mut self, heap: &mut Heap, workers: &mut WorkerPool) {
        self.cancel_page_jobs(workers);
        heap.sweep(usize::MAX);
        heap.trim_fully();
        workers.finish(0);
    }

    /// Has helpers touch the memory that the heap is sure to need for objects of `peak` bytes. The
    /// program may fill every free cell first. No collection is under way.
    pub fn prepare_to_grow(&mut self, heap: &Heap, workers: &WorkerPool, peak: usize) {
        let (untouched, no_helper) = (heap.untouched(), workers.markers() == 1);
        if no_helper || untouched.start + LONGEST_LEAD <= self.prefaulted {
            return;
        }
        let (resident, used) = (heap.resident_bytes().max(heap.used_bytes()), heap.used_bytes());
        let needed = peak.saturating_sub(resident);
        let lead = (resident / LEAD_SHARE).min(LONGEST_LEAD).min(needed);
        let ahead = Span::sized(untouched.start, lead).intersect(untouched).shrink_to(HUGE_PAGE);
        // A heap with much free memory won't grow soon, and one with a limit mustn't overshoot it.
        let imminent = resident - used < HUGE_PAGE && resident + lead < heap.max_bytes;
        if imminent && !ahead.is_empty() && ahead.end > self.prefaulted {
            let start = ahead.start.max(std::mem::replace(&mut self.prefaulted, ahead.end));
            workers.set_page_jobs(|page_jobs| page_jobs.prefault = Span::new(start, ahead.end));
        }
    }
}
