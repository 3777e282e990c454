//! The board over which markers trade tasks, and the life of a helper thread.
//!
//! Only helpers and the holder of the heap's lock use the board, so its lock is never held by a
//! stopped thread.

use super::findings::Findings;
use super::task::Task;
use super::{Marker, PageJobs};
use crate::os::{EventCount, Guard, KIB, Lock, MappedVec};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

/// A marker looks up from its work after this many words: some tens of microseconds.
pub const QUANTUM: usize = 8 * KIB;
/// At most this many tasks change hands at once, so that the lock is held briefly.
const LARGEST_TRADE: usize = KIB;

#[derive(Default)]
pub struct Posted {
    pub tasks: MappedVec<Task>,
    pub findings: Findings,
    pub world_stopped: bool,
    pub young_only: bool,
    /// Idle helpers shrink their worklists to this many bytes.
    pub worklist_bytes: usize,
    pub page_jobs: PageJobs,
    pub dismissed: bool,
}

pub struct GlobalWorklist {
    posted: Lock<Posted>,
    /// Helpers may take tasks. When it is cleared, they hand back what they have.
    pub open: AtomicBool,
    /// How many markers there are, and how many helpers have tasks.
    pub markers: AtomicUsize,
    busy: AtomicUsize,
    /// The collecting thread is waiting for tasks.
    pub leader_idle: AtomicBool,
    /// How many tasks are posted, for a look without the lock.
    waiting: AtomicUsize,
    /// For idle helpers: something has been posted.
    news: EventCount,
    /// For the leader: a helper has posted tasks, or has run out of them.
    pub reports: EventCount,
    /// The bytes that helpers have marked in this collection, give or take a quantum.
    pub progress: AtomicUsize,
}

impl GlobalWorklist {
    pub fn new() -> Self {
        Self {
            posted: Lock::new(Posted::default()),
            open: AtomicBool::new(false),
            markers: AtomicUsize::new(1),
            busy: AtomicUsize::new(0),
            leader_idle: AtomicBool::new(false),
            waiting: AtomicUsize::new(0),
            news: EventCount::new(),
            reports: EventCount::new(),
            progress: AtomicUsize::new(0),
        }
    }

    pub fn lock(&self) -> Guard<'_, Posted> {
        self.posted.lock()
    }

    pub fn has_tasks(&self) -> bool {
        self.waiting.load(Acquire) > 0
    }

    /// Whether some marker has nothing to do, and nothing is posted.
    pub fn lacks_work(&self) -> bool {
        let helper_idle = self.busy.load(Relaxed) + 1 < self.markers.load(Relaxed);
        (helper_idle || self.leader_idle.load(Relaxed)) && !self.has_tasks()
    }

    /// Whether no task is posted or with a helper.
    pub fn is_idle(&self) -> bool {
        let idle = || !self.has_tasks() && self.busy.load(Acquire) == 0;
        // Both counts change under the lock, so only there do they make one picture.
        idle() && {
            let _posted = self.lock();
            idle()
        }
    }

    pub fn announce(&self) {
        self.news.notify();
    }

    /// Closes the board and waits until the helpers have handed everything back.
    pub fn close(&self) {
        let posted = self.lock();
        self.open.store(false, Relaxed);
        drop(posted);
        self.reports.wait_until(None, || self.busy.load(Acquire) == 0);
    }

    pub fn discard_tasks(&self) {
        self.lock().tasks.truncate(0);
        self.waiting.store(0, Release);
    }

    /// Moves a share of the posted tasks to a marker whose worklist is empty.
    pub fn take(&self, posted: &mut Posted, marker: &mut Marker) {
        let share = posted.tasks.len().div_ceil(self.markers.load(Relaxed));
        let rest = posted.tasks.len() - share.min(LARGEST_TRADE).min(marker.worklist.tasks.room());
        marker.worklist.tasks.extend(&posted.tasks[rest..]).expect("there is room");
        posted.tasks.truncate(rest);
        self.waiting.store(rest, Release);
    }

    /// Posts up to `spare` pieces of a marker's work, if someone is waiting for it. The oldest tasks
    /// tend to lead to the most work.
    pub fn offer(&self, marker: &mut Marker, spare: usize) {
        if !self.lacks_work() {
            return;
        }
        let spare = spare.min(LARGEST_TRADE);
        marker.claim_for_others(spare.saturating_sub(marker.worklist.tasks.len()));
        let (len, count) = (marker.worklist.tasks.len(), spare.min(marker.worklist.tasks.len()));
        if count == 0 {
            return;
        }
        let mut posted = self.lock();
        if posted.tasks.extend(&marker.worklist.tasks[..count]).is_ok() {
            marker.worklist.tasks.copy_within(count.max(len - count).., 0);
            marker.worklist.tasks.truncate(len - count);
            self.waiting.store(posted.tasks.len(), Release);
            drop(posted);
            self.announce();
            self.reports.notify();
        }
    }

    /// Posts all of a helper's work, and keeps the lock. On a large heap that can take long.
    fn hand_over(&self, marker: &mut Marker) -> Guard<'_, Posted> {
        marker.claim_for_others(marker.worklist.greys.len());
        let mut posted = self.lock();
        marker.worklist.findings.overflowed |= posted.tasks.extend(&marker.worklist.tasks).is_err();
        marker.worklist.tasks.truncate(0);
        self.waiting.store(posted.tasks.len(), Release);
        posted
    }

    /// A helper thread's whole life.
    pub fn serve(&self, marker: &mut Marker) {
        marker.worklist.shared = true;
        loop {
            let news = self.news.count();
            let mut posted = self.lock();
            if posted.dismissed {
                return;
            }
            if self.open.load(Relaxed) && !posted.tasks.is_empty() {
                self.busy.fetch_add(1, Release);
                (marker.world_stopped, marker.young_only) =
                    (posted.world_stopped, posted.young_only);
                self.take(&mut posted, marker);
                drop(posted);
                self.help(marker);
            } else if let Some(job) = posted.page_jobs.next() {
                drop(posted);
                job.run();
            } else {
                let worklist_bytes = posted.worklist_bytes;
                drop(posted);
                marker.worklist.shrink_to(worklist_bytes);
                self.news.wait_until(None, || self.news.count() != news);
            }
        }
    }

    fn help(&self, marker: &mut Marker) {
        while marker.has_work() && self.open.load(Relaxed) {
            let before = marker.worklist.findings.tally.bytes;
            marker.work(QUANTUM);
            self.progress.fetch_add(marker.worklist.findings.tally.bytes - before, Relaxed);
            self.offer(marker, marker.worklist.backlog() / 2);
        }
        let mut posted = self.hand_over(marker);
        posted.findings.absorb(&mut marker.worklist.findings);
        self.busy.fetch_sub(1, Release);
        drop(posted);
        self.reports.notify();
    }
}

#[cfg(test)]
mod tests {
    use super::super::Rules;
    use super::super::task::Job;
    use super::*;
    use crate::heap::{Heap, Settings};
    use crate::options::Options;
    use crate::os::{Address, WORD};

    #[test]
    fn a_long_backlog_is_offered_one_trade_at_a_time_and_none_of_it_is_lost() {
        let Options { pad: padding, verify, huge_pages, executable, .. } = Options::DEFAULT;
        let settings = Settings { blocks: false, padding, verify, huge_pages, executable };
        let (heap, global) = (Heap::new(settings).unwrap(), GlobalWorklist::new());
        let mut marker = Marker::new(*heap.index(), Rules { interior: true, verify }).unwrap();
        let starts: Vec<_> = (0..10 * LARGEST_TRADE + 7).map(|n| Address(n * WORD)).collect();
        starts.iter().for_each(|&start| marker.worklist.push(Task::at(Job::Trace, start)));
        global.markers.store(2, Relaxed);

        let mut offered = Vec::new();
        while let all @ 1.. = marker.worklist.backlog() {
            global.offer(&mut marker, all);
            assert_eq!(global.lock().tasks.len(), all.min(LARGEST_TRADE));
            offered.extend(global.lock().tasks.iter().map(|task| task.start_of(0)));
            global.discard_tasks();
        }
        offered.sort();
        assert_eq!(offered, starts);
    }
}
