//! One collection, step by step.
//!
//! A collection is one or more pauses. Each finds the roots and marks; the one that runs out of
//! work before its deadline ends the collection. A pause without a deadline always does, and that
//! is all there is to a stop-the-world collection.

use super::state::{Cycle, Progress};
use super::stopping::Obstacle;
use crate::collector::allocation::serving;
use crate::collector::lock::STATE;
use crate::collector::policy::{Plan, Scope};
use crate::collector::{Error, Event, Region, finalization, lock};
use crate::heap::{Scan, Spare, Written};
use crate::mark::audit;
use crate::os::checkers::Caller;
use crate::os::registers::{COLLECTION_DEPTH, scrub_dead_frames};
use crate::os::{Address, Span, TrackingLost, report};
use crate::roots::{Registry, Roots};
use std::time::{Duration, Instant};

/// `gc_collect`, for a caller whose registers are saved at or above `stack_pointer`. `is_allowed`
/// is asked under the lock.
pub fn collect(stack_pointer: Address, is_allowed: fn() -> bool) -> Result<(), Error> {
    let mut locked = lock()?;
    if !is_allowed() {
        return Ok(());
    }
    let (region, thread) = locked.enter()?;
    serving(Caller::of_spill(stack_pointer), region, |region| {
        region.collect(Plan::REQUESTED, stack_pointer)
    });
    region.world.let_others_wake();
    finalization::run_ready(locked, thread);
    STATE.make_way();
    scrub_dead_frames::<COLLECTION_DEPTH>();
    Ok(())
}

/// `gc_trim`, under the same terms.
pub fn trim(stack_pointer: Address, is_allowed: fn() -> bool) -> Result<(), Error> {
    collect(stack_pointer, is_allowed)?;
    if lock()?.region()?.attachments.finalizers.revived_any {
        collect(stack_pointer, is_allowed)?;
    }
    let mut locked = lock()?;
    let Region { heap, team, upkeep, attachments, .. } = locked.region()?;
    // Another thread may have begun a collection, or one may be waiting while they are disabled.
    if !heap.marking {
        upkeep.trim_fully(heap, team);
    }
    attachments.trim(0);
    Ok(())
}

/// When marking has to stop, in a pause that began at `start`. Another pause would have to repeat
/// what this one has done so far, so marking gets at least as long, if it gets any time at all.
fn deadline(budget: Duration, start: Instant) -> Instant {
    Instant::now() + if budget.is_zero() { budget } else { budget.max(start.elapsed()) }
}

impl Region {
    /// Runs a whole collection without letting the program run in between.
    pub(in crate::collector) fn collect(&mut self, plan: Plan, stack_pointer: Address) {
        self.abandon_cycle();
        self.begin_cycle(plan);
        self.phase("prepare", |region| region.prepare(usize::MAX));
        self.pause(None, stack_pointer);
    }

    pub(in crate::collector) fn begin_cycle(&mut self, plan: Plan) {
        self.hooks.announce(Event::Begin);
        self.team.grow_to(self.policy.markers(&self.options, plan, self.heap.used_bytes()));
        self.upkeep.suspend();
        self.attachments.finalizers.running.forget_abandoned();
        self.cycle = Some(Cycle {
            plan,
            progress: Progress::Sweeping,
            started: Instant::now(),
            young_at_start: self.heap.counts.young_bytes,
            pauses: 0,
            longest_pause: Duration::ZERO,
            paused: Duration::ZERO,
            helped: Duration::ZERO,
            written: Written::default(),
            root_bytes: 0,
            doomed_bytes: 0,
        });
        if let Some(timeline) = &mut self.timeline {
            timeline.counters(&self.heap);
        }
    }

    pub(in crate::collector) fn cycle(&mut self) -> &mut Cycle {
        self.cycle.as_mut().expect("a collection is under way")
    }

    /// One pause of the collection under way. Returns whether the collection is over.
    #[inline(never)] // A frame of its own lies where it will be scrubbed.
    pub(in crate::collector) fn pause(
        &mut self,
        budget: Option<Duration>,
        stack_pointer: Address,
    ) -> bool {
        let tracked = self.policy.is_tracking().then(|| self.heap.track_writes());
        let start = Instant::now();
        let marked = self.with_world_stopped(stack_pointer, |region, registry| {
            region.phase("scan written pages", |region| region.scan_writes(tracked))?;
            region.phase("scan roots", |region| region.mark_roots(registry))?;
            let deadline = budget.map(|budget| deadline(budget, start));
            let complete = region.phase("mark", |region| region.mark(deadline));
            if complete {
                region.phase("clear weak references", Self::settle_attachments);
                region.verify();
                region.prepare_for_minors(tracked);
                region.hooks.announce(Event::Marked);
            }
            Ok(complete)
        });
        self.count_pause(start.elapsed());
        match marked {
            Ok(false) => return false,
            Ok(true) => self.sweep_and_finish(),
            Err(obstacle) => self.overcome(obstacle, stack_pointer),
        }
        true
    }

    /// Has the marked objects scanned again that may have changed since they were last scanned.
    fn scan_writes(
        &mut self,
        tracked: Option<Result<Span, TrackingLost>>,
    ) -> Result<(), TrackingLost> {
        let cycle = self.cycle();
        if cycle.plan.scope == Scope::Full && cycle.pauses == 0 {
            return Ok(());
        }
        let spare =
            if self.policy.expects_minors(&self.options) { Spare::Young } else { Spare::All };
        self.rescan(tracked.ok_or(TrackingLost)??, spare)?;
        let external = |scan| scan == Scan::TracedExternally;
        for entry in self.heap.revisited().filter(|entry| external(entry.kind.get().scan)) {
            entry.for_each_object(true, |object| self.team.leader.scan_again(object));
        }
        Ok(())
    }

    /// Gives the markers the written pages of `span`.
    pub(in crate::collector) fn rescan(
        &mut self,
        span: Span,
        spare: Spare,
    ) -> Result<Written, TrackingLost> {
        self.upkeep.expect_split_pages(&self.team);
        let (leader, mut last_traced) = (&mut self.team.leader, None);
        let visit = |block, part| leader.rescan(block, part, &mut last_traced);
        let written = self.heap.find_writes(span, spare, visit)?;
        self.cycle().written += written;
        Ok(written)
    }

    fn mark_roots(&mut self, registry: &Registry) -> Result<(), Obstacle> {
        let (scope, selection) = (self.cycle().plan.scope, self.selection());
        let leader = &mut self.team.leader;
        let before = leader.scanned_bytes();
        let roots = Roots { threads: self.world.threads(), registry, heap: &self.heap, selection };
        let asking = roots.scan(leader).map_err(Obstacle::Roots)?;
        self.members.results.scan(self.world.threads(), leader);
        self.attachments.finalizers.scan(scope, leader);
        for entry in self.heap.revisited().filter(|entry| entry.kind.get().uncollectable) {
            entry.for_each_object(false, |object| leader.mark(object));
        }
        self.cycle().root_bytes = leader.scanned_bytes() - before + asking;
        Ok(())
    }

    fn mark(&mut self, deadline: Option<Instant>) -> bool {
        let scope = self.cycle().plan.scope;
        self.attachments.complete_marking(scope, &mut self.team, &self.heap, deadline)
    }

    fn settle_attachments(&mut self) {
        let scope = self.cycle().plan.scope;
        let reachable = self.team.marked_bytes();
        self.attachments.settle(scope, &mut self.team, &self.heap);
        self.cycle().doomed_bytes = self.team.marked_bytes() - reachable;
    }

    /// Sees whether minor collections look promising. After a full collection in one pause nothing
    /// is protected yet, and the first minor one would have to scan the whole heap.
    fn prepare_for_minors(&mut self, tracked: Option<Result<Span, TrackingLost>>) {
        let Cycle { plan, pauses, .. } = *self.cycle();
        if plan.scope == Scope::Full && self.policy.considers_minors(&self.options) {
            self.policy.note_young_share(self.heap.young_share());
        }
        if plan.scope == Scope::Full
            && pauses == 0
            && self.policy.expects_minor_after(&self.options, plan)
            && let Some(Ok(span)) = tracked
        {
            self.protect(span, Spare::Garbage);
        }
    }

    /// Protects `span` and forgets its writes so far. Either nothing in it is marked, or marking is
    /// complete and the world is stopped.
    pub(in crate::collector) fn protect(&mut self, span: Span, spare: Spare) {
        if !span.is_empty() {
            self.upkeep.expect_split_pages(&self.team);
            // What stays unprotected counts as written, so a failure is safe.
            let _ = self.heap.find_writes(span, spare, |_, _| {});
        }
    }

    fn verify(&self) {
        if !self.options.verify {
            return;
        }
        if let Err(invariant) = self.heap.check() {
            report!("verify: the heap is damaged; it isn't true that {invariant}");
        } else if let Some((holder, missed)) = audit(&self.heap, self.rules()) {
            let (holder, missed) = (holder.start(), missed.start());
            report!(
                "verify: the live object {holder:?} points at {missed:?}, which marking missed"
            );
        } else {
            return;
        }
        std::process::abort();
    }
}
