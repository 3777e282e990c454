//! Marking in a copy of the process, for where writes can't be tracked.
//!
//! One pause scans the roots and clones the process. What the copy finds unreachable still is, so
//! there are no rounds. The roots are scanned before cloning because they may lie in memory that
//! isn't copied, and root visitors may have effects. Objects are born marked meanwhile.
//!
//! The program can get at an unreachable object in two ways. Weak references go through the barrier,
//! which enters their keys in the ledger. Weak slots are read without a call, so their targets are
//! all kept.

use super::ledger::Ledger;
use super::state::Progress;
use super::stopping::Obstacle;
use crate::collector::Region;
use crate::collector::attachments::{Resolver, Settlement};
use crate::collector::barrier::Phase;
use crate::collector::policy::{Hindrance, Scope};
use crate::collector::upkeep::STEP;
use crate::heap::{Object, Sink};
use crate::os::{Address, Child, CloneError, futex};
use std::ffi::c_void;
use std::sync::atomic::AtomicU32;
use std::time::{Duration, Instant};

/// The marking process reports its progress this often.
const REPORT_EVERY: Duration = Duration::from_micros(500);

pub struct Forked {
    ledger: Ledger,
    child: Option<Child>,
}

impl Forked {
    /// The program has read this key. Returns whether it lives.
    pub fn revive(&self, key: Object) -> bool {
        let entered = !key.is_marked() && self.ledger.enter_key(key.start());
        let alive = entered || self.ledger.marks.is_marked(key);
        if alive {
            key.mark();
        }
        alive
    }

    pub fn has_verdict(&self) -> bool {
        self.ledger.result().is_some()
    }
}

impl Region {
    /// The one pause of a forked collection.
    #[inline(never)]
    pub(super) fn fork(&mut self, stack_pointer: Address) -> Result<(), Obstacle> {
        if self.heap.has_external_traces() {
            return Err(Obstacle::Hindered(Hindrance::ExternalTraces));
        }
        self.upkeep.reap();
        let ledger = Ledger::new(&self.heap, self.attachments.ephemerons.len());
        let ledger = ledger.map_err(|_| Obstacle::Hindered(Hindrance::ChildFailed))?;
        let start = Instant::now();
        let result = self.with_world_stopped(stack_pointer, |region, registry| {
            region.phase("scan roots", |region| region.mark_roots(registry))?;
            region.cycle().progress = Progress::Forked(Forked { ledger, child: None });
            // SAFETY: the copy has the region to itself, and keeps to the rules of a pause.
            let child = region.phase("clone", |region| unsafe {
                Child::start(mark_in_child, std::ptr::from_mut(region).cast())
            });
            region.forked().child = Some(child.map_err(|error| region.note_clone_error(error))?);
            region.enter_phase(Phase::Forked);
            Ok(())
        });
        self.count_pause(start.elapsed());
        self.team.finish(0);
        self.upkeep.expect_split_pages(&self.team);
        result
    }

    fn note_clone_error(&mut self, error: CloneError) -> Obstacle {
        self.survey.clone_refused = error == CloneError::Refused;
        Obstacle::Hindered(if self.survey.clone_refused {
            Hindrance::CloneRefused
        } else {
            Hindrance::ChildFailed
        })
    }

    fn forked(&mut self) -> &mut Forked {
        match &mut self.cycle().progress {
            Progress::Forked(forked) => forked,
            _ => unreachable!("the collection is a forked one"),
        }
    }

    /// Holds the program back while the marking process is behind, and then takes over its marks.
    pub(super) fn follow_child(&mut self, bytes: usize, leisure: Duration) -> Result<(), Obstacle> {
        let gone = self.forked().child.as_mut().is_none_or(Child::has_ended);
        if self.forked().has_verdict() {
            let owed = self.cycle().effort.aftermath_owed(bytes).max(leisure);
            self.help("take over marks", |region, start| region.adopt_marks(Some(start + owed)));
            return Ok(());
        }
        let (marked, young) = (self.forked().ledger.progress(), self.fill(0).1);
        let effort = &self.cycle().effort;
        if gone || effort.is_overrun(young) {
            return Err(Obstacle::Hindered(Hindrance::ChildFailed));
        }
        let wait = effort.help_owed(bytes, young, marked, false).max(leisure.min(STEP));
        if !wait.is_zero() {
            self.help("wait for marking", |_, _| futex::wait(&AtomicU32::new(0), 0, Some(wait)));
        }
        Ok(())
    }

    /// Once all are taken over, the settlement begins.
    pub(super) fn adopt_marks(&mut self, deadline: Option<Instant>) {
        let Some(cycle) = &mut self.cycle else { return };
        let Progress::Forked(Forked { ledger, child }) = &mut cycle.progress else { return };
        while !ledger.marks.adopt_some(&self.heap) {
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return;
            }
        }
        (cycle.record.foreign, cycle.record.linked_bytes) = ledger.result().unwrap_or_default();
        self.upkeep.child = child.take();
        self.defer_settlement(Settlement::after_dependents(Scope::Full));
    }
}

/// The marking process's whole life. If it fails, it just doesn't close the ledger.
unsafe fn mark_in_child(region: *mut c_void) {
    // SAFETY: `fork` has passed the region, and no other thread exists.
    let Region { cycle, attachments, team, heap, .. } = unsafe { &mut *region.cast::<Region>() };
    let Some(Progress::Forked(Forked { ledger, .. })) = cycle.as_ref().map(|it| &it.progress)
    else {
        return;
    };
    // SAFETY: this is the copy.
    if !unsafe { ledger.marks.install() } {
        return;
    }
    team.forget_helpers();
    while !attachments.finalizers.scan_some_data(Scope::Full, &mut team.leader) {}
    while !team.complete(heap, Some(Instant::now() + REPORT_EVERY)) {
        ledger.report_progress(team.marked_bytes());
    }
    let (mut resolver, mut keys, mut linked_bytes, mut resolved) =
        (Resolver::default(), 0, 0, None);
    loop {
        while let Some(key) = ledger.key(keys) {
            team.leader.pointer(key);
            keys += 1;
        }
        team.complete(heap, None);
        if resolved != Some(team.tally().objects) {
            while !resolver.step(attachments, Scope::Full, team, heap) {}
            let reachable = team.marked_bytes();
            if attachments.has_slots() {
                attachments.keep_slots_targets(team, heap);
            }
            linked_bytes += team.marked_bytes() - reachable;
            resolved = Some(team.tally().objects);
        }
        if ledger.close(keys, team.tally(), linked_bytes) {
            return;
        }
    }
}
