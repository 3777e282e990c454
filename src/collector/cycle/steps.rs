//! One collection, step by step.
//!
//! A collection is one or more pauses. Each finds the roots and marks; the one that runs out of
//! work before its deadline is the last. A pause without a deadline always is, and ends the
//! collection too. That is all there is to a stop-the-world collection.

use super::state::{Cycle, Progress, Record, Stacks};
use super::stopping::Obstacle;
use crate::collector::allocation::serving;
use crate::collector::attachments::Settlement;
use crate::collector::lock::STATE;
use crate::collector::policy::{Cause, Plan, Scope, Way};
use crate::collector::upkeep::STEP;
use crate::collector::{Error, Event, Region, finalization, lock};
use crate::heap::{Scan, Spare, Written};
use crate::mark::audit;
use crate::os::checkers::Caller;
use crate::os::registers::{COLLECTION_DEPTH, scrub_dead_frames};
use crate::os::{Address, Span, TrackingLost, report};
use crate::roots::{Purpose, Registry, Roots, Search, Selection};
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
    finalization::run_ready(locked, thread, None);
    STATE.make_way();
    scrub_dead_frames::<COLLECTION_DEPTH>();
    Ok(())
}

/// `gc_trim`, under the same terms.
pub fn trim(stack_pointer: Address, is_allowed: fn() -> bool) -> Result<(), Error> {
    collect(stack_pointer, is_allowed)?;
    if lock()?.region()?.attachments.finalizers.last_found > 0 {
        collect(stack_pointer, is_allowed)?;
    }
    let mut locked = lock()?;
    // Another thread may have begun a collection, or one may be waiting while they are disabled.
    if let Region { heap, team, upkeep, attachments, cycle: None, .. } = locked.region()? {
        upkeep.trim_fully(heap, team);
        attachments.trim(0);
    }
    Ok(())
}

/// When marking has to stop, in a pause that began at `start`. Another pause would have to repeat
/// what this one has done so far, so marking gets a part of that time too, if it gets any at all.
fn deadline(budget: Duration, start: Instant) -> Instant {
    Instant::now() + if budget.is_zero() { budget } else { budget.max(start.elapsed() / 4) }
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
        let markers = self.markers(plan);
        self.team.grow_to(markers);
        self.team.begin(plan.scope == Scope::Minor);
        self.upkeep.suspend();
        self.attachments.finalizers.running.forget_abandoned();
        self.attachments.begin_collection();
        let young = self.fill(0).1;
        self.cycle = Some(Cycle {
            plan,
            progress: Progress::Sweeping,
            effort: self.policy.effort(&self.options, plan.scope, &self.heap.counts, young),
            stacks: Stacks::default(),
            young_at_start: self.heap.counts.young_bytes,
            young_at_verdict: None,
            record: Record::new(),
        });
        self.begin_watching_stacks();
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
        let tracked = self.heap.is_tracking().then(|| self.heap.track_writes());
        let start = Instant::now();
        let result = self.with_world_stopped(stack_pointer, |region, registry| {
            region.phase("scan written pages", |region| region.scan_writes(tracked, budget))?;
            region.phase("scan roots", |region| region.mark_roots(registry))?;
            let deadline = || budget.map(|budget| deadline(budget, start));
            if !region.phase("mark", |region| region.mark(deadline()))? {
                return Ok(false);
            }
            // What isn't self-contained can't be marked after the pause.
            let may_defer = budget.is_some() && !region.heap.has_external_traces();
            if region.cycle().stacks.watched {
                if may_defer && region.defer_stacks(registry) {
                    return Ok(false);
                }
                region.phase("search stacks", |region| region.search_stacks_now(registry))?;
                if !region.phase("mark", |region| region.mark(deadline()))? {
                    return Ok(false);
                }
            }
            let deadline = budget.filter(|_| may_defer).map(|budget| start + budget);
            let settled = region.phase("clear weak references", |region| region.settle(deadline));
            region.prepare_for_minors(tracked);
            region.hooks.announce(Event::Marked);
            Ok(settled)
        });
        self.count_pause(start.elapsed());
        match result {
            Ok(false) => false,
            Ok(true) => self.sweep_and_finish(),
            Err(obstacle) => self.overcome(obstacle, stack_pointer),
        }
    }

    /// Has the marked objects scanned again that may have changed since they were last scanned.
    fn scan_writes(
        &mut self,
        tracked: Option<Result<Span, TrackingLost>>,
        budget: Option<Duration>,
    ) -> Result<(), TrackingLost> {
        let cycle = self.cycle();
        if cycle.plan.scope == Scope::Full && cycle.record.pauses == 0 {
            return Ok(());
        }
        let spare = match (budget, self.policy.expects_minors()) {
            // Rounds will follow, and would have to scan again whatever is spared.
            (Some(Duration::ZERO), _) => Spare::Garbage,
            (_, true) => Spare::Young,
            (_, false) => Spare::All,
        };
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
        self.cycle().record.written += written;
        Ok(written)
    }

    pub(super) fn mark_roots(&mut self, registry: &Registry) -> Result<(), Obstacle> {
        let stacks = &mut self.cycle().stacks;
        // Until the first search is over, the watch has to be done without.
        stacks.watched &= stacks.search.as_ref().is_none_or(Search::has_seen_everything);
        let selection = Selection { skip_cold: stacks.watched, ..self.selection() };
        let leader = &mut self.team.leader;
        let before = leader.scanned_bytes();
        let roots = Roots { threads: self.world.threads(), registry, heap: &self.heap, selection };
        let asking = roots.scan(leader).map_err(Obstacle::Roots)?;
        self.hooks.more_roots.inspect(|scan| scan(&self.heap, leader));
        self.members.results.scan(self.world.threads(), leader);
        self.attachments.finalizers.scan_calls(leader);
        for entry in self.heap.revisited().filter(|entry| entry.kind.get().uncollectable) {
            entry.for_each_object(false, |object| leader.mark(object));
        }
        self.cycle().record.root_bytes = leader.scanned_bytes() - before + asking;
        Ok(())
    }

    /// Returns whether all that the roots lead to is marked.
    fn mark(&mut self, deadline: Option<Instant>) -> Result<bool, Obstacle> {
        let may_give_up = self.cycle().plan.cause != Cause::Shortage;
        let Some(should_give_up) = self.hooks.should_give_up.filter(|_| may_give_up) else {
            return Ok(self.mark_by(deadline));
        };
        while !should_give_up() {
            let complete = self.mark_by(deadline.or_else(|| Some(Instant::now() + STEP)));
            if complete || deadline.is_some() {
                return Ok(complete);
            }
        }
        Err(Obstacle::GivenUp)
    }

    fn mark_by(&mut self, deadline: Option<Instant>) -> bool {
        let scope = self.cycle().plan.scope;
        while !self.attachments.finalizers.scan_some_data(scope, &mut self.team.leader) {
            if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return false;
            }
        }
        self.team.complete(&self.heap, deadline)
    }

    fn search_stacks_now(&mut self, registry: &Registry) -> Result<(), TrackingLost> {
        let mut search = Search::new(Purpose::Check, &registry.stacks);
        while !search.is_over() {
            self.stack_watch.step(
                &mut search,
                &registry.stacks,
                &self.heap,
                &mut self.team.leader,
            )?;
        }
        Ok(())
    }

    /// Acts on the marks, and returns whether that is done. Otherwise it goes on after the pause.
    fn settle(&mut self, mut deadline: Option<Instant>) -> bool {
        let scope = self.cycle().plan.scope;
        deadline.take_if(|_| !self.clear_readable_slots(scope));
        let mut settlement = Settlement::new(scope);
        let settled = self.advance_settlement(&mut settlement, deadline);
        if settled {
            self.verify();
        } else {
            self.defer_settlement(settlement);
        }
        settled
    }

    /// Sees whether minor collections look promising. After a full collection in one pause nothing
    /// is protected yet, and the first minor one would have to scan the whole heap.
    fn prepare_for_minors(&mut self, tracked: Option<Result<Span, TrackingLost>>) {
        let plan = self.cycle().plan;
        if plan.scope == Scope::Full && self.policy.considers_minors(&self.options) {
            self.policy.note_young_share(&self.options, self.heap.young_share());
        }
        if plan.scope == Scope::Full
            && plan.way == Way::Stopped
            && self.policy.expects_minor_after(plan)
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

    pub(super) fn verify(&self) {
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
