//! One marker's state, and the plain way to mark an object. [`super::scan`] and [`super::resolve`]
//! are the fast way.

use super::greys::Greys;
use super::hand::Tray;
use super::task::{Job, Task};
use crate::heap::{Index, Object, Scan, Tally};
use crate::os::{Address, KIB, MappedVec, OutOfMemory, WORD, checkers, memory};

/// A batch of candidates is resolved once it is this long.
pub const BATCH: usize = 64;
/// This many words can be added to a batch that isn't full, without looking.
pub const STRIDE: usize = 1024;
/// A worklist always has room for this many tasks, so marking advances without any more memory.
const RESERVED_TASKS: usize = 32 * KIB / size_of::<Task>();

#[derive(Clone, Copy)]
pub struct Rules {
    /// Pointers in the heap count at any offset, not only at the registered displacements.
    pub interior: bool,
    pub verify: bool,
}

/// What a marker has to report.
#[derive(Default)]
pub(super) struct Findings {
    pub tally: Tally,
    /// A task was dropped for lack of memory.
    pub overflowed: bool,
    /// How many newly marked objects it has traced whose `trace` may read outside the heap.
    pub external_traces: usize,
    /// The objects of awaited entries that it has marked. Memory permitting, all of them.
    pub woken: MappedVec<Address>,
}

impl Findings {
    pub fn absorb(&mut self, other: &mut Self) {
        self.tally += std::mem::take(&mut other.tally);
        self.overflowed |= std::mem::take(&mut other.overflowed);
        self.external_traces += std::mem::take(&mut other.external_traces);
        let _ = self.woken.extend(&other.woken);
        other.woken.truncate(0);
    }
}

pub struct Marker {
    pub(super) index: Index,
    pub(super) rules: Rules,
    /// Memcheck watches, so words must be copied before they are looked at.
    pub(super) checked: bool,
    /// Other markers may be running.
    pub(super) shared: bool,
    pub(super) world_stopped: bool,
    /// The collection is a minor one.
    pub(super) young_only: bool,
    /// The candidates come from roots.
    pub(super) in_roots: bool,
    pub(super) worklist: MappedVec<Task>,
    /// Words that lie within the heap's bounds. Between calls, fewer than [`BATCH`] are pending.
    pub(super) candidates: Box<[Address; BATCH + STRIDE]>,
    pub(super) pending: usize,
    pub(super) greys: Greys,
    pub(super) tray: Box<Tray>,
    /// The processor has AVX2, and the bit instructions that came with it.
    pub(super) wide: bool,
    pub(super) findings: Findings,
    /// How many words it has scanned, ever.
    pub(super) scanned: usize,
}

impl Marker {
    pub(super) fn new(index: Index, rules: Rules) -> Result<Self, OutOfMemory> {
        let mut worklist = MappedVec::new();
        worklist.reserve(RESERVED_TASKS)?;
        // SAFETY: it is an array of numbers.
        let (candidates, tray) = unsafe { (memory::try_box_zeroed()?, memory::try_box_zeroed()?) };
        Ok(Self {
            index,
            rules,
            checked: checkers::under_memcheck(),
            shared: false,
            world_stopped: false,
            young_only: false,
            in_roots: true,
            worklist,
            candidates,
            pending: 0,
            greys: Greys::default(),
            tray,
            wide: is_x86_feature_detected!("avx2")
                && is_x86_feature_detected!("bmi1")
                && is_x86_feature_detected!("bmi2")
                && is_x86_feature_detected!("popcnt"),
            findings: Findings::default(),
            scanned: 0,
        })
    }

    pub fn scanned_bytes(&self) -> usize {
        self.scanned * WORD
    }

    /// How many pieces of work it has that could go to different markers.
    pub(super) fn backlog(&self) -> usize {
        self.worklist.len() + self.greys.len()
    }

    pub(super) fn has_work(&self) -> bool {
        self.pending > 0 || self.backlog() > 0
    }

    pub(super) fn shrink_to(&mut self, bytes: usize) {
        self.worklist.shrink_to(RESERVED_TASKS.max(bytes / size_of::<Task>()));
        self.greys.shrink_to(bytes);
    }

    #[inline]
    pub(super) fn push(&mut self, task: Task) {
        // After one failure, asking the kernel again for every task would only waste time.
        let hopeless = self.findings.overflowed && self.worklist.room() == 0;
        if hopeless || self.worklist.push(task).is_err() {
            self.findings.overflowed = true;
        }
    }

    pub fn mark(&mut self, object: Object) {
        if !object.mark() {
            return;
        }
        let (scan, bytes) = (object.entry.kind.get().scan, object.entry.size());
        let atomic_bytes = if scan == Scan::Nothing { bytes } else { 0 };
        self.findings.tally += Tally { objects: 1, bytes, atomic_bytes };
        if object.entry.is_awaited() {
            let _ = self.findings.woken.push(object.start());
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
}
