//! The markers of a heap, as the collector sees them: one of its own, and helpers that join in when
//! there is enough to share, or carry on alone while the program runs.

use super::findings::{Findings, Woken};
use super::global_worklist::{GlobalWorklist, QUANTUM};
use super::task::Task;
use super::{Marker, PageJobs, Rules};
use crate::heap::{Entry, Heap, Index, Scan, Tally};
use crate::os::glibc::helper::Helper;
use crate::os::{OutOfMemory, memory, slots};
use std::ffi::c_void;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// Waking a helper takes about as long as this many quanta, so shorter jobs are done alone.
const SOLO_QUANTA: usize = 4;

/// What a helper thread works with.
struct Desk {
    global: *const GlobalWorklist,
    marker: Marker,
}

pub struct WorkerPool {
    /// The collecting thread's marker, to which roots are given.
    pub leader: Marker,
    rules: Rules,
    global: Box<GlobalWorklist>,
    helpers: Vec<(Helper, *mut Desk)>,
    /// The part of the leader's tally that came from helpers.
    absorbed_bytes: usize,
}

extern "C" fn helper_main(desk: *mut c_void) -> *mut c_void {
    slots::CALLBACK.set(slots::IN_PAUSE);
    // SAFETY: the desk is this thread's alone, and it and the board outlive the thread.
    unsafe {
        let Desk { global, marker } = &mut *desk.cast::<Desk>();
        (**global).serve(marker);
    }
    std::ptr::null_mut()
}

impl WorkerPool {
    pub fn new(index: Index, rules: Rules) -> Result<Self, OutOfMemory> {
        let (leader, global) =
            (Marker::new(index, rules)?, memory::try_box(GlobalWorklist::new())?);
        Ok(Self { leader, rules, global, helpers: Vec::new(), absorbed_bytes: 0 })
    }

    pub fn markers(&self) -> usize {
        self.helpers.len() + 1
    }

    /// Starts helpers until there are this many markers, or the system refuses. Calls `malloc`.
    pub fn grow_to(&mut self, markers: usize) {
        while self.markers() < markers && self.add_helper().is_ok() {
            self.global.markers.store(self.markers(), Relaxed);
        }
    }

    fn add_helper(&mut self) -> Result<(), OutOfMemory> {
        self.helpers.try_reserve(1)?;
        let marker = Marker::new(self.leader.index, self.rules)?;
        let desk = Box::into_raw(memory::try_box(Desk { global: &*self.global, marker })?);
        // SAFETY: `dismiss` joins the helper before it frees the desk, and the board goes later.
        unsafe {
            let Some(helper) = Helper::start(c"tidemark-marker", helper_main, desk.cast()) else {
                drop(Box::from_raw(desk));
                return Err(OutOfMemory);
            };
            self.helpers.push((helper, desk));
        }
        Ok(())
    }

    /// Ends the helper threads. Their tasks stay on the board.
    pub fn dismiss(&mut self) {
        self.halt();
        self.global.lock().dismissed = true;
        self.global.announce();
        for (helper, desk) in self.helpers.drain(..) {
            // SAFETY: the helper is ours to join, and then its desk is ours to free.
            unsafe {
                helper.join();
                drop(Box::from_raw(desk));
            }
        }
        self.global.lock().dismissed = false;
        self.global.markers.store(1, Relaxed);
    }

    /// For a copy of the process, where the helpers don't exist and one may have left the board
    /// locked. Their tasks are lost, as if there had been no memory for them.
    pub fn forget_helpers(&mut self) {
        self.leader.worklist.findings.overflowed |=
            self.leader.worklist.shared || self.global.has_tasks();
        (self.leader.worklist.shared, self.absorbed_bytes) = (false, 0);
        self.helpers.clear();
        std::mem::forget(std::mem::replace(&mut *self.global, GlobalWorklist::new()));
    }

    /// Brings the helpers to rest, and takes their findings.
    pub fn halt(&mut self) {
        if self.leader.worklist.shared {
            self.global.close();
            self.leader.worklist.shared = false;
            let mut posted = self.global.lock();
            self.absorbed_bytes += posted.findings.tally.bytes;
            self.leader.worklist.findings.absorb(&mut posted.findings);
        }
    }

    /// Begins a collection. The last one must have been finished.
    pub fn begin(&mut self, young_only: bool) {
        assert!(self.is_idle(), "a collection begins with work left from the last");
        self.leader.young_only = young_only;
    }

    /// Tells the team whether the program's threads are stopped. Halts it first.
    pub fn set_world_stopped(&mut self, stopped: bool) {
        self.halt();
        self.leader.world_stopped = stopped;
    }

    fn open_global(&mut self) {
        if !self.leader.worklist.shared {
            self.leader.worklist.shared = true;
            let (mut posted, Marker { world_stopped, young_only, .. }) =
                (self.global.lock(), &self.leader);
            (posted.world_stopped, posted.young_only) = (*world_stopped, *young_only);
            drop(posted);
            self.global.open.store(true, Relaxed);
            self.global.announce();
        }
    }

    /// Has the helpers go on, if there are any. The leader's work is dear to move, and it may soon
    /// come back to it, so they get that a trade at a time, when one of them has nothing to do.
    pub fn carry_on_in_background(&mut self) {
        self.leader.resolve();
        if !self.helpers.is_empty() && (self.leader.has_work() || self.global.has_tasks()) {
            self.open_global();
            let all = self.leader.worklist.backlog();
            self.global.offer(&mut self.leader, all);
        }
    }

    /// Changes what idle helpers are to do, if there are any.
    pub fn set_page_jobs(&self, change: impl FnOnce(&mut PageJobs)) {
        if !self.helpers.is_empty() {
            let mut posted = self.global.lock();
            change(&mut posted.page_jobs);
            let any =
                !(posted.page_jobs.prefault.is_empty() && posted.page_jobs.collapse.is_empty());
            drop(posted);
            if any {
                self.global.announce();
            }
        }
    }

    pub fn is_idle(&self) -> bool {
        !self.leader.has_work() && self.global.is_idle()
    }

    /// How much has been marked in this collection so far.
    pub fn marked_bytes(&self) -> usize {
        self.leader.worklist.findings.tally.bytes - self.absorbed_bytes
            + self.global.progress.load(Relaxed)
    }

    /// Works until no task is left, or until the deadline. Returns whether none is left; the team
    /// is then halted.
    pub fn drain(&mut self, deadline: Option<Instant>) -> bool {
        let expired = || deadline.is_some_and(|deadline| Instant::now() >= deadline);
        for quanta in 1.. {
            if !self.leader.has_work() && !self.find_work(deadline) {
                break;
            }
            if expired() {
                return false;
            }
            self.leader.work(QUANTUM);
            if quanta >= SOLO_QUANTA
                && !self.helpers.is_empty()
                && self.leader.worklist.backlog() > 1
            {
                self.open_global();
            }
            if self.leader.worklist.shared {
                let half = self.leader.worklist.backlog() / 2;
                self.global.offer(&mut self.leader, half);
            }
        }
        self.halt();
        true
    }

    /// Waits for tasks from the board. Returns false if there are none anywhere.
    fn find_work(&mut self, deadline: Option<Instant>) -> bool {
        if !self.leader.worklist.shared && !self.global.has_tasks() {
            return false;
        }
        let (global, leader) = (&self.global, &mut self.leader);
        global.leader_idle.store(true, Relaxed);
        let in_time = global.reports.wait_until(deadline, || {
            if global.has_tasks() {
                global.take(&mut global.lock(), leader);
            }
            leader.has_work() || global.is_idle()
        });
        global.leader_idle.store(false, Relaxed);
        leader.has_work() || !in_time
    }

    /// Like [`WorkerPool::drain`], but also makes up for dropped tasks. The world is stopped, or has no
    /// way to an unmarked object.
    pub fn complete(&mut self, heap: &Heap, deadline: Option<Instant>) -> bool {
        if !self.drain(deadline) {
            return false;
        }
        while std::mem::take(&mut self.leader.worklist.findings.overflowed) {
            let stopped = self.leader.world_stopped;
            let may_trace =
                |entry: &Entry| stopped || entry.kind.get().scan != Scan::TracedExternally;
            for entry in heap.entries().filter(|entry| entry.link.is_marked()).filter(may_trace) {
                entry.for_each_object(true, |object| {
                    self.leader.scan_again(object);
                    self.drain(None);
                });
            }
        }
        true
    }

    /// Returns what all the markers have found. The team must be halted, since helpers keep their
    /// findings until then.
    fn findings(&self) -> &Findings {
        assert!(!self.leader.worklist.shared, "the findings are read while helpers may be marking");
        &self.leader.worklist.findings
    }

    /// Returns what has been marked in this collection. The team must be halted.
    pub fn tally(&self) -> Tally {
        self.findings().tally
    }

    /// Counts the traced objects whose `trace` may read outside the heap. The team must be halted.
    pub fn external_traces(&self) -> usize {
        self.findings().external_traces
    }

    /// Whether [`WorkerPool::next_woken`] has anything to tell. The team must be halted.
    pub fn has_woken(&self) -> bool {
        !self.findings().woken.is_empty() || self.findings().lost_woken
    }

    /// Takes a report that something in an awaited entry has been marked. The team must be halted.
    pub fn next_woken(&mut self) -> Option<Woken> {
        self.has_woken().then(|| {
            let findings = &mut self.leader.worklist.findings;
            findings.woken.pop().map(Woken::Object).unwrap_or_else(|| {
                findings.lost_woken = false;
                Woken::Any
            })
        })
    }

    /// Ends a collection, complete or not, and returns what it has marked. Worklists keep up to
    /// `worklist_bytes` each, because touching their pages anew would slow the next one.
    pub fn finish(&mut self, worklist_bytes: usize) -> Tally {
        self.halt();
        self.global.discard_tasks();
        self.leader.young_only = false;
        self.leader.candidates.clear();
        self.leader.worklist.clear();
        self.leader.worklist.shrink_to(worklist_bytes);
        let mut posted = self.global.lock();
        posted.tasks.shrink_to(worklist_bytes / size_of::<Task>());
        let shrinking =
            worklist_bytes < std::mem::replace(&mut posted.worklist_bytes, worklist_bytes) / 2;
        drop(posted);
        if shrinking {
            self.global.announce();
        }
        self.global.progress.store(0, Relaxed);
        self.absorbed_bytes = 0;
        std::mem::take(&mut self.leader.worklist.findings).tally
    }
}

impl Drop for WorkerPool {
    fn drop(&mut self) {
        self.dismiss();
    }
}
