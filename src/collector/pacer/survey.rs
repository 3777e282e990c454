//! Finding out what the system allows: write tracking, a copy of the process, memory and processors.

use super::ceiling::CeilingWatch;
use super::plan::Untracked;
use super::policy::Policy;
use super::{Capabilities, Constraints, FallbackReason, admission};
use crate::heap::Heap;
use crate::options::{Mode, Options};
use crate::os::limits::{self, Limits};
use crate::os::{TrackingLost, checkers, reserve_pagemap};
use std::time::Duration;

/// More markers than this mostly wait for memory.
const MOST_MARKERS: usize = 8;
/// If tracking is lost this often before a collection ends, that one stops the world.
const MOST_LOSSES: u32 = 3;

/// What has been asked of the system already.
#[derive(Default)]
pub struct Survey {
    pub clone_refused: bool,
    pub limits: Limits,
    pub ceiling: CeilingWatch,
    most_markers: Option<usize>,
    collections: u64,
    /// Tracking isn't asked for again until there have been this many collections. A refusal may
    /// pass, but a sandbox may log each one.
    next_try: u64,
    /// How often tracking has been lost since a collection last ended.
    losses: u32,
}

impl Survey {
    /// What can be hoped for before asking.
    pub fn first_guess(heap: &Heap) -> Capabilities {
        match heap.index().blocks().is_some() && !checkers::under_valgrind() {
            true => Capabilities { tracking: Ok(Duration::ZERO), forking: Ok(()), memory: None },
            false => Capabilities {
                tracking: Err(Untracked),
                forking: Err(FallbackReason::ListHeap),
                memory: None,
            },
        }
    }

    /// Opens now what can't be opened after the process has given up its privileges.
    pub fn new(options: &Options, capabilities: &Capabilities) -> Self {
        let wanted = (options.generational, options.concurrent) != (Mode::Off, Mode::Off);
        reserve_pagemap(wanted && capabilities.forking != Err(FallbackReason::ListHeap));
        Self::default()
    }

    /// Closes what [`Survey::new`] has opened.
    pub fn close(&self) {
        reserve_pagemap(false);
    }

    /// `still_threads` counts the threads that run none of the program's code during a pause.
    pub fn update(
        &mut self,
        policy: &mut Policy,
        options: &Options,
        heap: &mut Heap,
        constraints: Constraints,
        still_threads: usize,
    ) {
        if policy.capabilities.forking == Err(FallbackReason::ListHeap) {
            return;
        }
        if heap.is_tracking() && heap.track_writes().is_err() {
            self.lose_tracking(policy, heap);
        }
        let may_try = self.collections >= self.next_try;
        if !heap.is_tracking() && may_try && policy.wants_tracking(options) {
            policy.capabilities.tracking = self.start_tracking(heap);
        }
        if policy.capabilities.tracking.is_err() || options.fork_marking == Mode::On {
            policy.capabilities.forking =
                self.may_fork(policy, options, heap, constraints, still_threads);
        }
        policy.reschedule(options);
    }

    /// Returns what a write fault costs.
    fn start_tracking(&mut self, heap: &mut Heap) -> Result<Duration, Untracked> {
        heap.track_writes().and_then(|_| heap.time_write_fault()).map_err(|TrackingLost| {
            heap.stop_tracking_writes();
            self.next_try = 2 * self.collections + 1;
            Untracked
        })
    }

    pub fn lose_tracking(&mut self, policy: &mut Policy, heap: &mut Heap) {
        if heap.is_tracking() {
            heap.stop_tracking_writes();
            policy.distrust_marks();
            (self.losses, self.next_try) = (self.losses + 1, 0);
        }
    }

    pub fn keeps_losing_tracking(&self) -> bool {
        self.losses >= MOST_LOSSES
    }

    fn may_fork(
        &self,
        policy: &Policy,
        options: &Options,
        heap: &Heap,
        constraints: Constraints,
        still_threads: usize,
    ) -> Result<(), FallbackReason> {
        if self.clone_refused {
            return Err(FallbackReason::CloneRefused);
        }
        constraints.allow_forking()?;
        // Asking reads many files, so it is left out where the answer would change nothing.
        if options.fork_marking == Mode::Auto && policy.wants_forking(options) {
            admission::ask_system(&self.limits, options.fork_marking)?;
            admission::ask_process(heap, options.fork_marking, still_threads)?;
        }
        Ok(())
    }

    pub fn count_collection(&mut self) {
        (self.collections, self.losses) = (self.collections + 1, 0);
    }

    pub fn most_markers(&mut self) -> usize {
        *self.most_markers.get_or_insert_with(|| {
            // Valgrind runs one thread at a time.
            let cpus = if checkers::under_valgrind() { 1 } else { limits::usable_cpus() };
            cpus.min(MOST_MARKERS).min(1 + self.limits.tasks_to_take())
        })
    }
}
