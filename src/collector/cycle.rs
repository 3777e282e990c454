//! One collection, step by step.
//!
//! A collection is one or more pauses. Each finds the roots and marks; the one that runs out of
//! work before its deadline ends the collection. A pause without a deadline always does, and that
//! is all there is to a stop-the-world collection.

use super::attachments::finalizers;
use super::background::Progress;
use super::lock::STATE;
use super::policy::Outcome;
use super::stats::{self, Stat};
use super::timeline::Timeline;
use super::{Error, Event, Region, lock};
use crate::heap::{Scan, Spare, Written};
use crate::mark::audit;
use crate::os::registers::scrub_dead_frames;
use crate::os::{Address, KIB, Span, TrackingLost, loader, report, slots, thread};
use crate::roots::{REGISTRY, Registry, Roots, UnknownStack};
use crate::threads::{Position, Silent, Thread};
use std::time::{Duration, Instant};

/// Worklists keep this share of the live size between collections.
const WORKLIST_SHARE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Marked objects stay marked, and only those on written pages are scanned.
    Minor,
    Full,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Allocation,
    /// The program asked, and expects everything to be done on return.
    Request,
    /// An allocation has failed.
    Shortage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    pub scope: Scope,
    /// Marking may go on while the program runs.
    pub concurrent: bool,
    pub cause: Cause,
}

impl Plan {
    pub const FULL: Self = Self { scope: Scope::Full, concurrent: false, cause: Cause::Allocation };
    pub const REQUESTED: Self = Self { cause: Cause::Request, ..Self::FULL };
    pub const LAST_RESORT: Self = Self { cause: Cause::Shortage, ..Self::FULL };
}

/// A collection that is under way.
pub struct Cycle {
    pub plan: Plan,
    pub progress: Progress,
    pub started: Instant,
    pub pauses: u32,
    pub longest_pause: Duration,
    /// How long the program's threads have spent on it, in pauses or helping.
    pub cost: Duration,
    pub written: Written,
    pub root_bytes: usize,
}

/// Why a pause couldn't do its work.
pub(super) enum Obstacle {
    Silent(Silent),
    UnknownStack(UnknownStack),
    TrackingLost,
}

impl From<TrackingLost> for Obstacle {
    fn from(_: TrackingLost) -> Self {
        Self::TrackingLost
    }
}

/// `gc_collect`, for a caller whose registers are saved at or above `stack_pointer`.
pub fn collect(stack_pointer: Address) -> Result<(), Error> {
    let mut locked = lock()?;
    let (region, thread) = locked.enter()?;
    region.collect(Plan::REQUESTED, stack_pointer);
    region.world.let_others_wake();
    finalizers::run_ready(locked, thread);
    STATE.make_way();
    scrub_dead_frames();
    Ok(())
}

impl Region {
    /// Runs a whole collection without letting the program run in between.
    pub(super) fn collect(&mut self, plan: Plan, stack_pointer: Address) {
        self.abandon_cycle();
        self.begin_cycle(plan);
        self.phase("prepare", |region| region.prepare(usize::MAX));
        self.pause(None, stack_pointer);
    }

    pub(super) fn begin_cycle(&mut self, plan: Plan) {
        self.hooks.announce(Event::Begin);
        self.team.grow_to(self.policy.markers(&self.options, plan, self.heap.used_bytes()));
        (self.trim_to, self.unprotect_from) = (None, None);
        self.cycle = Some(Cycle {
            plan,
            progress: Progress::Sweeping,
            started: Instant::now(),
            pauses: 0,
            longest_pause: Duration::ZERO,
            cost: Duration::ZERO,
            written: Written::default(),
            root_bytes: 0,
        });
        if let Some(timeline) = &mut self.timeline {
            timeline.counters(&self.heap);
        }
    }

    pub(super) fn cycle(&mut self) -> &mut Cycle {
        self.cycle.as_mut().expect("a collection is under way")
    }

    /// One pause of the collection under way. Returns whether the collection is over.
    pub(super) fn pause(&mut self, budget: Option<Duration>, stack_pointer: Address) -> bool {
        self.team.set_world_stopped(true);
        let tracked = self.policy.is_tracking().then(|| self.heap.track_writes());
        let start = Instant::now();
        let deadline = budget.map(|budget| start + budget);
        let marked = self.with_world_stopped(stack_pointer, |region, registry| {
            region.phase("scan written pages", |region| region.scan_writes(tracked))?;
            region.phase("scan roots", |region| region.mark_roots(registry))?;
            let complete = region.phase("mark", |region| region.mark(deadline));
            if complete {
                region.phase("clear weak references", Self::settle_attachments);
                region.verify();
                region.protect_survivors(tracked);
                region.hooks.announce(Event::Marked);
            }
            Ok(complete)
        });
        self.team.set_world_stopped(false);
        self.count_pause(start.elapsed());
        match marked {
            Ok(false) => return false,
            Ok(true) => self.sweep_and_finish(),
            Err(obstacle) => self.overcome(obstacle, stack_pointer),
        }
        true
    }

    /// Stops the other threads, takes back every thread's unused cells, runs `work`, and resumes.
    pub(super) fn with_world_stopped<T>(
        &mut self,
        stack_pointer: Address,
        work: impl FnOnce(&mut Self, &Registry) -> Result<T, Obstacle>,
    ) -> Result<T, Obstacle> {
        Thread::current().inspect(|thread| thread.position.set(Position::at(stack_pointer)));
        self.hooks.announce(Event::BeforeStop);
        let (registry, outside) = (REGISTRY.lock(), slots::CALLBACK.replace(slots::IN_PAUSE));
        let pause = |region: &mut Self| {
            let result =
                region.phase("stop", |region| region.world.stop()).map_err(Obstacle::Silent);
            region.hooks.announce(Event::Stopped);
            let result = result.and_then(|()| {
                region.world.threads().iter().for_each(|thread| region.heap.retire(thread.cache()));
                work(region, &registry)
            });
            region.hooks.announce(Event::BeforeResume);
            region.world.resume();
            result
        };
        let result =
            thread::without_cancellation(|| loader::while_locked(|| self.phase("pause", pause)));
        drop(registry);
        slots::CALLBACK.set(outside);
        self.hooks.announce(Event::Resumed);
        result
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
            entry.for_each_object(true, |object| self.team.leader.trace_again(object));
        }
        Ok(())
    }

    /// Gives the markers the written pages of `span`.
    pub(super) fn rescan(&mut self, span: Span, spare: Spare) -> Result<Written, TrackingLost> {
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
        let roots = Roots { threads: self.world.threads(), registry, selection };
        roots.scan(leader).map_err(Obstacle::UnknownStack)?;
        self.results.scan(self.world.threads(), leader);
        self.attachments.finalizers.scan(scope, leader);
        for entry in self.heap.revisited().filter(|entry| entry.kind.get().uncollectable) {
            entry.for_each_object(false, |object| leader.mark(object));
        }
        self.cycle().root_bytes = leader.scanned_bytes() - before;
        Ok(())
    }

    fn mark(&mut self, deadline: Option<Instant>) -> bool {
        let scope = self.cycle().plan.scope;
        self.attachments.complete_marking(scope, &mut self.team, &self.heap, deadline)
    }

    fn settle_attachments(&mut self) {
        let scope = self.cycle().plan.scope;
        self.attachments.settle(scope, &mut self.team, &self.heap);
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

    /// After a full collection in one pause nothing is protected yet, and the first minor one would
    /// have to scan the whole heap.
    fn protect_survivors(&mut self, tracked: Option<Result<Span, TrackingLost>>) {
        let cycle = self.cycle();
        if cycle.plan.scope == Scope::Full
            && cycle.pauses == 0
            && self.policy.expects_minors(&self.options)
            && let Some(Ok(span)) = tracked
        {
            // What stays unprotected counts as written, so a failure is safe.
            let _ = self.heap.find_writes(span, Spare::Garbage, |_, _| {});
        }
    }

    fn count_pause(&mut self, pause: Duration) {
        let cycle = self.cycle();
        cycle.pauses += 1;
        cycle.longest_pause = cycle.longest_pause.max(pause);
        cycle.cost += pause;
        Stat::PauseTotalNs.add(pause.as_nanos() as u64);
        Stat::PauseMaxNs.raise_to(pause.as_nanos() as u64);
    }

    fn sweep_and_finish(&mut self) {
        let cycle = self.cycle.take().expect("a collection is under way");
        let Plan { scope, cause, .. } = cycle.plan;
        let known_live = if scope == Scope::Minor { self.heap.counts.live.bytes } else { 0 };
        let marked = self.team.finish((known_live + self.team.marked_bytes()) / WORKLIST_SHARE);
        let allocated = self.heap.counts.young_bytes;
        self.heap.begin_sweep(marked, scope == Scope::Minor, cause == Cause::Shortage);
        self.attachments.age();
        self.attachments.finalizers.assign_ready(self.hooks);

        let outcome = Outcome {
            plan: cycle.plan,
            was_concurrent: cycle.pauses > 1,
            live: self.heap.counts.live,
            marked,
            allocated,
            root_bytes: cycle.root_bytes,
            threads: self.world.threads().len(),
            cost: cycle.cost,
            faults: cycle.written.faulted,
            now: Instant::now(),
        };
        self.policy.learn(&self.options, &outcome);
        self.trim_to = Some(self.policy.resident_target());
        if cycle.written.rescanned > 0 && !self.policy.expects_minors(&self.options) {
            self.unprotect_from = Some(self.heap.index().bounds().start);
        }
        // A checker can report a use after collection only once `free` has been called.
        if cause != Cause::Allocation || self.options.verify || self.heap.index().blocks().is_none()
        {
            self.phase("sweep", |region| region.tidy(usize::MAX));
        }
        self.record(&cycle);
        self.hooks.announce(Event::End);
    }

    fn record(&mut self, cycle: &Cycle) {
        let (minor, concurrent) = (cycle.plan.scope == Scope::Minor, cycle.pauses > 1);
        Stat::Collections.add(1);
        Stat::MinorCollections.add(minor.into());
        Stat::ConcurrentCollections.add(concurrent.into());
        stats::publish_heap(&self.heap);
        let name = match (minor, concurrent) {
            (false, false) => "full",
            (false, true) => "full concurrent",
            (true, false) => "minor",
            (true, true) => "minor concurrent",
        };
        if let Some(timeline) = &mut self.timeline {
            timeline.collection(name, cycle.started);
            timeline.counters(&self.heap);
            self.timeline = self.timeline.take().and_then(Timeline::flush);
        }
        if self.options.log {
            let (live, micros) = (self.heap.counts.live, cycle.longest_pause.as_micros());
            report!(
                "collection {}: {name}, live {} KiB in {} objects, heap {} KiB, pause {}.{:03} ms, \
                 markers {}, tracking {}",
                Stat::Collections.get(),
                live.bytes / KIB,
                live.objects,
                self.heap.resident_bytes() / KIB,
                micros / 1000,
                micros % 1000,
                self.team.markers(),
                self.policy.tracking(),
            );
        }
    }

    /// Collects in another way if that will help, and otherwise gives up without freeing anything.
    pub(super) fn overcome(&mut self, obstacle: Obstacle, stack_pointer: Address) {
        let plan = Plan { cause: self.cycle().plan.cause, ..Plan::FULL };
        self.abandon_cycle();
        if self.clear_away(obstacle) {
            self.collect(plan, stack_pointer);
        } else {
            self.policy.postpone(self.heap.counts.young_bytes);
        }
    }

    /// Returns whether the obstacle is gone. If it isn't, it has been reported.
    pub(super) fn clear_away(&mut self, obstacle: Obstacle) -> bool {
        match obstacle {
            Obstacle::TrackingLost => self.lose_tracking("as the kernel no longer reports writes"),
            Obstacle::Silent(Silent::Gone(thread)) => self.forget(thread),
            Obstacle::Silent(Silent::Deaf) => return false,
            Obstacle::UnknownStack(UnknownStack(thread)) => {
                report!(
                    "thread {thread} runs on a stack that isn't registered, so nothing can be \
                     collected: register the stack with gc_add_stack"
                );
                return false;
            }
        }
        true
    }

    pub(super) fn lose_tracking(&mut self, why: &str) {
        self.abandon_cycle();
        self.heap.stop_tracking_writes();
        if self.options.log && self.policy.is_tracking() {
            report!("write tracking ends {why}; collections are full and stop the world");
        }
        self.policy.lose_tracking();
        Stat::WriteTracking.set(0);
    }

    /// Drops the collection under way, if there is one. Its marks prove nothing, so the next
    /// collection is a full one.
    pub(super) fn abandon_cycle(&mut self) {
        if self.cycle.take().is_some() {
            self.team.finish(0);
            self.heap.marking = false;
            self.policy.distrust_marks();
            self.hooks.announce(Event::End);
        }
    }
}
