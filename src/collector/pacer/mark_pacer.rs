//! Steering one concurrent collection: how much an allocating thread has to help, and when to try
//! for the last pause.
//!
//! The collection has a *runway*, the bytes that may be allocated while it lasts. Helping slows the
//! program down, so it both speeds up marking and leaves fewer written pages to scan again.

use crate::os::{KIB, PAGE};
use std::time::Duration;

/// The first pass over the heap should be done when this share of the runway is used.
const FIRST_PASS_SHARE: f64 = 0.6;
/// What a thread owes for a block's worth of allocation while marking is behind.
const ASSIST: Duration = Duration::from_micros(50);
const BLOCK: usize = 32 * KIB;
/// The program notices help as a pause, so only a large allocation owes more than this.
const LONGEST_ASSIST: Duration = Duration::from_millis(1);
const BLOCKS_PER_LONGEST_ASSIST: u32 = 8;
/// Past the runway's end, the help doubles this many times for each runway.
const DOUBLINGS_PER_RUNWAY: f64 = 12.0;
/// A pause that marks stops at this time, and leaves the rest to the background.
const PAUSE_BUDGET: Duration = Duration::from_micros(1500);
/// About what a written page takes to scan again.
const PAGE_TIME: Duration = Duration::from_nanos(3750);
/// A goal also has to cover stopping, the roots and the search for writes.
const SHARE_OF_GOAL: u32 = 4;
/// After this many rounds that gain nothing, or pauses that don't finish, or after this many
/// runways, the program outruns the markers. The next pause then takes as long as it takes.
const MOST_SETBACKS: u32 = 12;
const MOST_RUNWAYS: f64 = 2.0;
/// An indivisible object that this many rounds find dirty is written all the time. More rounds would
/// only trace it more often, so the remark gets the time to trace it.
const MOST_RETRACES: u32 = 2;
/// A small heap's runway would be over before a helper has woken.
const LEAST_RUNWAY: usize = 512 * KIB;

/// How long the program is kept from its work at a time.
#[derive(Clone, Copy)]
pub struct Slices {
    pub pause: Duration,
    pub assist: Duration,
}

impl Slices {
    pub fn for_goal(goal: Option<Duration>) -> Self {
        let most = goal.map_or(Duration::MAX, |goal| (goal / SHARE_OF_GOAL).max(ASSIST));
        Self { pause: PAUSE_BUDGET.min(most), assist: LONGEST_ASSIST.min(most) }
    }

    /// This many written pages can be scanned in a pause.
    fn pages(self) -> usize {
        self.pause.div_duration_f64(PAGE_TIME) as usize
    }

    /// What tracing an object of this many pages costs.
    pub fn traced_whole(self, pages: usize) -> Dirty {
        let indivisible = if pages > self.pages() { pages } else { 0 };
        Dirty { pages: pages - indivisible, indivisible, faults: 0 }
    }
}

/// What a search for dirty pages has found, in pages.
#[derive(Clone, Copy, Default)]
pub struct Dirty {
    /// These have to be scanned again.
    pub pages: usize,
    /// So do these, which belong to typed objects that are too large to trace in a short pause.
    pub indivisible: usize,
    /// The program has taken a write fault on this many.
    pub faults: usize,
}

impl std::ops::AddAssign for Dirty {
    fn add_assign(&mut self, more: Self) {
        self.pages += more.pages;
        self.indivisible += more.indivisible;
        self.faults += more.faults;
    }
}

pub enum NextStep {
    GoOn,
    /// Try to finish within this time, or however long it takes.
    Pause(Option<Duration>),
}

pub struct MarkPacer {
    pub slices: Slices,
    /// For how long the first pause marks. If not at all, it only finds the roots.
    pub first_pause: Duration,
    full: bool,
    expected_bytes: usize,
    young_at_start: usize,
    runway: usize,
    rounds: u32,
    last_found: Dirty,
    retraces: u32,
    setbacks: u32,
    attempts: u32,
}

impl MarkPacer {
    pub fn new(
        full: bool,
        expected_bytes: usize,
        young_at_start: usize,
        runway: usize,
        slices: Slices,
    ) -> Self {
        let runway = runway.max(LEAST_RUNWAY);
        let last_found = Dirty { pages: expected_bytes / PAGE, ..Dirty::default() };
        let (rounds, setbacks, attempts) = (0, 0, 0);
        Self {
            slices,
            first_pause: Duration::ZERO,
            full,
            expected_bytes,
            young_at_start,
            runway,
            rounds,
            last_found,
            retraces: 0,
            setbacks,
            attempts,
        }
    }

    fn runways_used(&self, young: usize) -> f64 {
        young.saturating_sub(self.young_at_start) as f64 / self.runway as f64
    }

    pub fn is_overrun(&self, young: usize) -> bool {
        self.runways_used(young) > MOST_RUNWAYS
    }

    /// How long a thread that allocates `bytes` has to help. It is `alone` if there are no helpers.
    pub fn assist_owed(&self, bytes: usize, young: usize, marked: usize, alone: bool) -> Duration {
        let used = self.runways_used(young);
        let behind = self.is_first_pass()
            && (marked as f64) < self.expected_bytes as f64 * used / FIRST_PASS_SHARE;
        if !(alone || behind || !self.full || used > 1.0 || self.setbacks > 0) {
            return Duration::ZERO;
        }
        let doublings = ((used - 1.0).max(0.0) * DOUBLINGS_PER_RUNWAY) as u32 + 2 * self.setbacks;
        let blocks = u32::try_from(bytes / BLOCK).unwrap_or(u32::MAX).max(1);
        let longest =
            self.slices.assist.saturating_mul((blocks / BLOCKS_PER_LONGEST_ASSIST).max(1));
        ASSIST.saturating_mul(blocks).saturating_mul(1 << doublings.min(16)).min(longest)
    }

    /// A round has searched the heap. Unless it has found well under what the last one did, the
    /// program is writing about as fast as the markers can follow.
    pub fn count_round(&mut self, found: Dirty) {
        // Allocation during the long first pass is no sign of that, so there only faults count.
        let pages = if self.is_first_pass() { found.faults } else { found.pages };
        self.setbacks += u32::from(pages > self.slices.pages().max(self.last_found.pages / 2));
        self.retraces += u32::from(found.indivisible > 0);
        self.last_found = found;
        self.rounds += 1;
    }

    /// How long a thread that allocates `bytes` works on what the last pause has left.
    pub fn deferred_work_owed(&self, bytes: usize) -> Duration {
        let blocks = u32::try_from(bytes / BLOCK).unwrap_or(u32::MAX).max(1);
        (self.slices.assist / 4).saturating_mul(blocks)
    }

    pub fn is_first_pass(&self) -> bool {
        self.full && self.rounds == 0
    }

    /// All that the rounds have found has been scanned.
    pub fn next_step(&mut self) -> NextStep {
        let failures = self.setbacks + self.attempts;
        if failures >= MOST_SETBACKS {
            return NextStep::Pause(None);
        }
        // Failures raise both what counts as few and the time to scan it in.
        let leniency = 1 << (failures.saturating_sub(3) / 2);
        let Dirty { pages, indivisible, .. } = self.last_found;
        if self.is_first_pass()
            || pages > self.slices.pages() * leniency as usize
            || indivisible > 0 && self.retraces < MOST_RETRACES
        {
            return NextStep::GoOn;
        }
        self.attempts += 1;
        // A pause that gave up right after such a trace would only have to repeat it.
        NextStep::Pause((indivisible == 0).then(|| self.slices.pause * leniency))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::MIB;

    fn mark_pacer() -> MarkPacer {
        MarkPacer::new(true, 100 * MIB, 0, 10 * MIB, Slices::for_goal(None))
    }

    #[test]
    fn only_a_collection_that_is_behind_asks_for_assists() {
        assert_eq!(mark_pacer().assist_owed(16, MIB, 50 * MIB, false), Duration::ZERO);
        assert_eq!(mark_pacer().assist_owed(16, MIB, MIB, false), ASSIST);
        assert_eq!(mark_pacer().assist_owed(16, 15 * MIB, 100 * MIB, false), LONGEST_ASSIST);
    }

    #[test]
    fn a_program_that_outruns_the_markers_gets_a_pause_that_finishes() {
        let mut mark_pacer = mark_pacer();
        let finishes = |_: &u32| {
            mark_pacer.count_round(Dirty { pages: 1_000_000, indivisible: 0, faults: 1_000_000 });
            matches!(mark_pacer.next_step(), NextStep::Pause(None))
        };
        assert_eq!((1..100).find(finishes), Some(MOST_SETBACKS));
    }
}
