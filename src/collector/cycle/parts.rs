//! What a step of a collection may touch: all of a region but the cycle itself.

use crate::collector::membership::{Members, ThreadParts};
use crate::collector::observe::{Hooks, Observer};
use crate::collector::pacer::{self, Constraints, Gauges, Pacer};
use crate::collector::references::References;
use crate::collector::scavenger::Scavenger;
use crate::heap::Heap;
use crate::mark::{Rules, WorkerPool};
use crate::options::Options;
use crate::roots::{Selection, StackWatch};
use crate::threads::{Thread, World};

pub struct Parts<'a> {
    pub options: &'a Options,
    pub hooks: &'a Hooks,
    pub heap: &'a mut Heap,
    pub workers: &'a mut WorkerPool,
    pub world: &'a mut World,
    pub members: &'a mut Members,
    pub stack_watch: &'a mut StackWatch,
    pub references: &'a mut References,
    pub pacer: &'a mut Pacer,
    pub scavenger: &'a mut Scavenger,
    pub observer: &'a mut Observer,
}

/// What the options say about pointers in the heap.
pub fn rules(options: &Options) -> Rules {
    Rules { interior: options.interior_pointers, verify: options.verify }
}

impl Parts<'_> {
    pub fn rules(&self) -> Rules {
        rules(self.options)
    }

    /// The roots that the options ask for.
    pub fn selection(&self) -> Selection {
        let Options { precise, globals, up_to_frame, .. } = *self.options;
        Selection { stacks: !precise, up_to_frame, globals: globals && !precise, skip_cold: false }
    }

    /// Whether an automatic collection may begin or go on.
    pub fn may_collect(&self) -> bool {
        !pacer::is_disabled() && self.hooks.may_collect.is_none_or(|ask| ask())
    }

    /// The pacer, with what it reads.
    #[inline]
    pub fn gauged_pacer(&mut self) -> (&mut Pacer, Gauges<'_>) {
        let gauges = Gauges {
            options: self.options,
            heap: self.heap,
            markers: self.workers.markers(),
            table_bytes: self.references.bytes(),
            finalizers: self.references.finalizers.len(),
            finalizers_wait: !self.references.finalizers.ready.is_empty(),
        };
        (self.pacer, gauges)
    }

    /// The young bytes, with the load from outside the heap.
    pub fn young_bytes(&mut self) -> usize {
        let (pacer, gauges) = self.gauged_pacer();
        pacer.fill(gauges, 0).young
    }

    pub fn constraints(&self) -> Constraints {
        Constraints {
            external_traces: self.heap.has_external_traces(),
            outdated_traces: self.references.finalizers.will_outdate_traces(),
            links: self.references.links(),
        }
    }

    /// How many threads run none of the program's code during a pause: the caller, the threads that
    /// are stopped, and the helpers that mark.
    pub fn still_threads(&self) -> usize {
        let stopped = self.world.others().filter(|thread| !thread.parking.is_blocking());
        stopped.count() + self.workers.markers()
    }

    /// Asks the system what it allows now, and then has `choose` make a plan.
    pub fn plan(&mut self, choose: impl FnOnce(&mut Pacer) -> pacer::Plan) -> pacer::Plan {
        let (constraints, still_threads) = (self.constraints(), self.still_threads());
        self.pacer.survey(self.options, self.heap, constraints, still_threads);
        constraints.restrict(choose(self.pacer))
    }

    /// Runs a part of a collection, and puts it on the timeline.
    #[inline]
    pub fn phase<T>(&mut self, name: &'static str, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = self.observer.start_phase(self.options);
        let result = work(self);
        if let Some(start) = start {
            self.observer.end_phase(name, start);
        }
        result
    }

    /// Runs a part of a pause, and puts it on the timeline.
    #[inline]
    pub fn phase_of_pause<T>(
        &mut self,
        name: &'static str,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let start = self.observer.start_phase(self.options);
        let result = work(self);
        if let Some(start) = start {
            self.observer.end_phase_of_pause(name, start);
        }
        result
    }

    /// Takes a thread out of the heap. The calling thread's record goes too.
    pub fn remove_thread(&mut self, thread: &'static Thread) {
        let Self { world, heap, references, workers, members, .. } = self;
        members.leave(
            thread,
            ThreadParts { world, heap, finalizers: &mut references.finalizers, workers },
        );
    }

    /// Takes out a thread that no longer exists.
    pub fn forget_thread(&mut self, thread: &'static Thread) {
        self.remove_thread(thread);
        // SAFETY: the thread is gone, and its record has left the world.
        unsafe { thread.destroy() };
    }
}
