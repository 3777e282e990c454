//! The end of a collection: the sweep begins, the policy learns, and the statistics, the log and
//! the timeline are told.

use super::state::Cycle;
use crate::collector::barrier::Phase;
use crate::collector::policy::{Cause, Outcome, Plan, Scope, Way};
use crate::collector::stats::{self, Stat};
use crate::collector::timeline::Timeline;
use crate::collector::upkeep::Outlook;
use crate::collector::{Event, Region};
use crate::os::PAGE;
use std::time::{Duration, Instant};

/// Worklists keep this share of the live size between collections.
const WORKLIST_SHARE: usize = 8;

impl Region {
    pub(in crate::collector) fn count_pause(&mut self, pause: Duration) {
        let record = &mut self.cycle().record;
        record.pauses += 1;
        record.longest_pause = record.longest_pause.max(pause);
        record.cost += pause;
        Stat::PauseTotalNs.add(pause.as_nanos() as u64);
        Stat::PauseMaxNs.raise_to(pause.as_nanos() as u64);
    }

    /// Returns true, for callers that tell whether a collection has ended.
    pub(in crate::collector) fn sweep_and_finish(&mut self) -> bool {
        let cycle = self.cycle.take().expect("a collection is under way");
        let (Plan { scope, cause, way, .. }, now) = (cycle.plan, Instant::now());
        self.hooks.before_sweep.inspect(|look| look(&self.heap));
        self.profile.iter_mut().for_each(|profile| profile.forget_unmarked(self.heap.index()));
        let outcome = self.begin_sweep(&cycle, now);
        Phase::Open.enter();
        if let (Some(announce), finalizers) = (self.hooks.event, &self.attachments.finalizers) {
            let found = finalizers.ready.latest(finalizers.last_found);
            found.for_each(|ready| announce(Event::FinalizerReady(ready.object)));
        }
        self.attachments.age();
        self.finalizer_slice = (way != Way::Stopped).then_some(cycle.effort.slices.help);
        if self.hooks.finalizers_ready.is_none() && way == Way::Stopped {
            self.attachments.finalizers.ready.assign();
        }
        self.learn(&outcome, now);
        // A checker can report a use after collection only once `free` has been called.
        if cause.is_urgent() || self.options.verify || self.heap.index().blocks().is_none() {
            self.phase("sweep", |region| {
                region.upkeep.tidy(&mut region.heap, &region.team, usize::MAX)
            });
        }

        Stat::Collections.add(1);
        Stat::MinorCollections.add((scope == Scope::Minor).into());
        Stat::ConcurrentCollections.add(outcome.was_concurrent.into());
        Stat::ForkedCollections.add((way == Way::Forked).into());
        stats::publish_heap(&self.heap);
        if let Some(timeline) = &mut self.timeline {
            timeline.collection(super::log::name(&outcome), cycle.record.started);
            timeline.counters(&self.heap);
            self.timeline = self.timeline.take().and_then(Timeline::flush);
        }
        if self.options.log {
            self.log(&outcome, cycle.record.longest_phase.1);
        }
        self.hooks.announce(Event::End);
        true
    }

    fn begin_sweep(
        &mut self,
        Cycle { plan, record, young_at_start, young_at_verdict, .. }: &Cycle,
        now: Instant,
    ) -> Outcome {
        let minor = plan.scope == Scope::Minor;
        let known_live = if minor { self.heap.counts.live.bytes } else { 0 };
        let mut marked = self.team.finish((known_live + self.team.marked_bytes()) / WORKLIST_SHARE);
        marked += record.foreign;
        let allocated = young_at_verdict.unwrap_or(self.heap.counts.young_bytes);
        self.heap.begin_sweep(marked, allocated, minor, plan.cause == Cause::Shortage);
        Outcome {
            plan: *plan,
            was_concurrent: record.pauses > 1 || plan.way == Way::Forked,
            live: self.heap.counts.live,
            marked_bytes: marked.bytes,
            doomed_bytes: record.doomed_bytes,
            linked_bytes: record.linked_bytes,
            allocated,
            allocated_meanwhile: allocated.saturating_sub(*young_at_start),
            root_bytes: record.root_bytes + record.stack_bytes,
            rescanned: record.written.rescanned * PAGE,
            faults: record.written.faulted,
            threads: self.world.threads().len(),
            markers: self.team.markers(),
            cost: record.cost,
            longest_pause: record.longest_pause,
            duration: now - record.started,
            interval: now - std::mem::replace(&mut self.last_collection, now),
        }
    }

    fn learn(&mut self, outcome: &Outcome, now: Instant) {
        let Plan { scope, cause, .. } = outcome.plan;
        self.look_up_memory_limit();
        self.survey.losses = 0;
        self.policy.learn(&self.options, outcome);
        if self.attachments.finalizers.hold_external || !self.heap.is_tracking() {
            self.policy.distrust_marks();
        }
        self.outside.count_collection(self.owned(), scope == Scope::Full);
        if scope == Scope::Full {
            let cost = outcome.cost.max(self.policy.marking_time());
            self.idleness.count_full_collection(now, cost, cause == Cause::Time);
        }
        let resident_target = self.policy.resident_target();
        self.attachments.trim(resident_target);
        let (minors, tracking) = (self.policy.expects_minors(), self.policy.expects_tracking());
        self.upkeep.resume(Outlook { resident_target, minors, tracking });
    }
}
