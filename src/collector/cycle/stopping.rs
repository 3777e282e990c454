//! Stopping the world for a pause, and what happens when that or the pause's work can't be done.

use super::state::Progress;
use crate::collector::barrier::Phase;
use crate::collector::policy::{Cause, Hindrance, Plan, Scope, Way};
use crate::collector::{Event, Region};
use crate::os::{Address, TrackingLost, loader, report, slots, thread};
use crate::roots::{Missing, REGISTRY, Registry};
use crate::threads::{Position, Silent, Thread};

/// If tracking is lost this often within one collection, that stops the world.
const MOST_LOSSES: u32 = 3;

/// Why a pause couldn't do its work.
pub(in crate::collector) enum Obstacle {
    Silent(Silent),
    Roots(Missing),
    TrackingLost,
    /// The collection can't go on in the way that it has begun.
    Hindered(Hindrance),
    /// An embedder has asked for that.
    GivenUp,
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
        let (mut registry, outside) = (REGISTRY.lock(), slots::CALLBACK.replace(slots::IN_PAUSE));
        self.stack_watch.sort_out(&mut registry.stacks);
        let pause = |region: &mut Self| {
            let result =
                region.phase("stop", |region| region.world.stop()).map_err(Obstacle::Silent);
            region.announce_threads(Event::ThreadStopped);
            region.hooks.announce(Event::Stopped);
            let result = result.and_then(|()| {
                region.world.threads().iter().for_each(|thread| region.heap.retire(thread.cache()));
                work(region, &registry)
            });
            // After a deadline, helpers may still be in a `trace` that needs the world stopped.
            region.team.set_world_stopped(false);
            region.hooks.announce(Event::BeforeResume);
            region.announce_threads(Event::ThreadResumed);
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

    fn announce_threads(&self, event: fn(Address) -> Event) {
        let signalled = self.world.others().filter(|thread| !thread.parking.is_blocking());
        signalled.for_each(|thread| self.hooks.announce(event(thread.block.address())));
    }

    /// Collects anew if that will help, and otherwise gives up without freeing anything. Returns
    /// whether no collection is under way afterwards.
    pub(in crate::collector) fn overcome(
        &mut self,
        obstacle: Obstacle,
        stack_pointer: Address,
    ) -> bool {
        let Plan { cause, way, .. } = self.cycle().plan;
        let hindrance = match obstacle {
            Obstacle::Hindered(why) => Some(why),
            Obstacle::TrackingLost if self.survey.losses + 1 >= MOST_LOSSES => {
                Some(Hindrance::TrackingLost)
            }
            _ => None,
        };
        self.drop_cycle();
        if !self.clear_away(obstacle) {
            let young = self.fill(0).1;
            if cause != Cause::Request {
                self.policy.postpone(young.max(self.policy.room()));
            }
            return true;
        } else if way == Way::Stopped {
            self.collect(Plan { cause, ..Plan::FULL }, stack_pointer);
            return true;
        }
        self.survey_means();
        let plan = self.policy.plan_for(Scope::Full, cause);
        self.start(
            hindrance.map_or(plan, |why| Plan { way: Way::Stopped, hindrance: Some(why), ..plan }),
            stack_pointer,
        )
    }

    /// Returns whether the obstacle is gone. If it isn't, it has been reported.
    pub(in crate::collector) fn clear_away(&mut self, obstacle: Obstacle) -> bool {
        match obstacle {
            Obstacle::TrackingLost => self.lose_tracking(),
            Obstacle::Hindered(_) => {}
            Obstacle::Silent(Silent::Gone(thread)) => self.forget(thread),
            Obstacle::Silent(Silent::Deaf) | Obstacle::GivenUp => return false,
            Obstacle::Roots(missing) => {
                report!("{missing}");
                return false;
            }
        }
        true
    }

    /// Finishes the collection under way if it has a verdict, which the program may have seen part
    /// of. That takes no pause.
    pub(in crate::collector) fn finish_decided_cycle(&mut self) {
        if self.has_verdict() {
            self.adopt_marks(None);
        }
        if self.is_settling() {
            self.go_on_settling(None);
            self.sweep_and_finish();
        }
    }

    /// Whether the program may have been told of a death by the collection under way.
    pub(in crate::collector) fn has_verdict(&self) -> bool {
        let progress = self.cycle.as_ref().map(|cycle| &cycle.progress);
        self.is_settling() || matches!(progress, Some(Progress::Forked(it)) if it.has_verdict())
    }

    pub(in crate::collector) fn is_settling(&self) -> bool {
        self.cycle.as_ref().is_some_and(|cycle| matches!(cycle.progress, Progress::Settling(_)))
    }

    /// Leaves no collection under way.
    pub(in crate::collector) fn abandon_cycle(&mut self) {
        self.finish_decided_cycle();
        self.drop_cycle();
    }

    /// Drops the collection under way, if there is one. Its marks prove nothing, so the next
    /// collection is a full one.
    pub(in crate::collector) fn drop_cycle(&mut self) {
        if self.cycle.take().is_some() {
            self.team.finish(0);
            (self.heap.marking, self.heap.born_marked) = (false, false);
            Phase::Open.enter();
            self.policy.distrust_marks();
            self.hooks.announce(Event::End);
        }
    }
}
