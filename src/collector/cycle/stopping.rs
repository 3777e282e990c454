//! Stopping the world for a pause, and what happens when that or the pause's work can't be done.

use crate::collector::policy::Plan;
use crate::collector::stats::Stat;
use crate::collector::{Event, Region};
use crate::os::{Address, TrackingLost, loader, report, slots, thread};
use crate::roots::{Missing, REGISTRY, Registry};
use crate::threads::{Position, Silent, Thread};

/// Why a pause couldn't do its work.
pub(in crate::collector) enum Obstacle {
    Silent(Silent),
    Roots(Missing),
    TrackingLost,
}

impl From<TrackingLost> for Obstacle {
    fn from(_: TrackingLost) -> Self {
        Self::TrackingLost
    }
}

impl Region {
    /// Stops the other threads, takes back every thread's unused cells, runs `work`, and resumes.
    pub(in crate::collector) fn with_world_stopped<T>(
        &mut self,
        stack_pointer: Address,
        work: impl FnOnce(&mut Self, &Registry) -> Result<T, Obstacle>,
    ) -> Result<T, Obstacle> {
        Thread::current().inspect(|thread| thread.position.set(Position::at(stack_pointer)));
        self.team.set_world_stopped(true);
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
            // After a deadline, helpers may still be in a `trace` that needs the world stopped.
            region.team.set_world_stopped(false);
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

    /// Collects in another way if that will help, and otherwise gives up without freeing anything.
    pub(in crate::collector) fn overcome(&mut self, obstacle: Obstacle, stack_pointer: Address) {
        let plan = Plan { cause: self.cycle().plan.cause, ..Plan::FULL };
        self.abandon_cycle();
        if self.clear_away(obstacle) {
            self.collect(plan, stack_pointer);
        } else {
            let young = self.fill(0).1;
            self.policy.postpone(young.max(self.policy.room()));
        }
    }

    /// Returns whether the obstacle is gone. If it isn't, it has been reported.
    pub(in crate::collector) fn clear_away(&mut self, obstacle: Obstacle) -> bool {
        match obstacle {
            Obstacle::TrackingLost => self.lose_tracking("as the kernel no longer reports writes"),
            Obstacle::Silent(Silent::Gone(thread)) => self.forget(thread),
            Obstacle::Silent(Silent::Deaf) => return false,
            Obstacle::Roots(missing) => {
                report!("{missing}");
                return false;
            }
        }
        true
    }

    pub(in crate::collector) fn lose_tracking(&mut self, why: &str) {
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
    pub(in crate::collector) fn abandon_cycle(&mut self) {
        if self.cycle.take().is_some() {
            self.team.finish(0);
            self.heap.marking = false;
            self.policy.distrust_marks();
            self.hooks.announce(Event::End);
        }
    }
}
