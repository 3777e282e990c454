//! What follows the last pause of a collection: the sweep begins, the policy learns, and the
//! statistics, the log and the timeline are told.

use super::state::Cycle;
use crate::collector::policy::{Cause, Outcome, Plan, Scope};
use crate::collector::stats::{self, Stat};
use crate::collector::timeline::Timeline;
use crate::collector::upkeep::Outlook;
use crate::collector::{Event, Region};
use crate::os::{KIB, PAGE, report};
use std::time::{Duration, Instant};

/// Worklists keep this share of the live size between collections.
const WORKLIST_SHARE: usize = 8;

impl Region {
    pub(in crate::collector) fn count_pause(&mut self, pause: Duration) {
        let cycle = self.cycle();
        cycle.pauses += 1;
        cycle.longest_pause = cycle.longest_pause.max(pause);
        cycle.paused += pause;
        Stat::PauseTotalNs.add(pause.as_nanos() as u64);
        Stat::PauseMaxNs.raise_to(pause.as_nanos() as u64);
    }

    pub(in crate::collector) fn sweep_and_finish(&mut self) {
        let cycle = self.cycle.take().expect("a collection is under way");
        let Plan { scope, cause, .. } = cycle.plan;
        let known_live = if scope == Scope::Minor { self.heap.counts.live.bytes } else { 0 };
        let marked = self.team.finish((known_live + self.team.marked_bytes()) / WORKLIST_SHARE);
        let allocated = self.heap.counts.young_bytes;
        self.heap.begin_sweep(marked, scope == Scope::Minor, cause == Cause::Shortage);
        self.attachments.age();
        if self.hooks.finalizers_ready.is_none() {
            self.attachments.finalizers.ready.assign();
        }

        let outcome = Outcome {
            plan: cycle.plan,
            was_concurrent: cycle.pauses > 1,
            live: self.heap.counts.live,
            marked,
            doomed_bytes: cycle.doomed_bytes,
            allocated,
            allocated_meanwhile: allocated.saturating_sub(cycle.young_at_start),
            root_bytes: cycle.root_bytes,
            threads: self.world.threads().len(),
            markers: self.team.markers(),
            cost: cycle.paused + cycle.helped,
            started: cycle.started,
            faults: cycle.written.faulted,
            rescanned: cycle.written.rescanned * PAGE,
            now: Instant::now(),
        };
        self.policy.learn(&self.options, &outcome);
        self.outside.count_collection(self.owned(), scope == Scope::Full);
        if scope == Scope::Full {
            let cost = outcome.cost.max(self.policy.marking_time());
            self.idleness.count_full_collection(outcome.now, cost, cause == Cause::Time);
        }
        self.attachments.trim(self.policy.resident_target());
        if self.attachments.finalizers.hold_external {
            self.policy.distrust_marks();
        }
        self.upkeep.resume(Outlook {
            resident_target: self.policy.resident_target(),
            minors: self.policy.expects_minors(&self.options),
            tracking: self.policy.expects_tracking(&self.options),
        });
        // A checker can report a use after collection only once `free` has been called.
        if cause.is_urgent() || self.options.verify || self.heap.index().blocks().is_none() {
            self.phase("sweep", |region| {
                region.upkeep.tidy(&mut region.heap, &region.team, usize::MAX)
            });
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
}
