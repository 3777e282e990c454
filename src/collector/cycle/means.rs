//! Finding out what the system allows: write tracking, a copy of the process, memory and processors.

use crate::collector::Region;
use crate::collector::policy::{Hindrance, Means, Plan, Untracked};
use crate::collector::stats::Stat;
use crate::options::{Mode, Options};
use crate::os::{MIB, TrackingLost, checkers, limits, reserve_pagemap};
use std::time::Duration;

/// The system's memory limits are looked up once this much is live.
const LIMITS_MATTER_FROM: usize = 2 * MIB;
/// More markers than this mostly wait for memory.
const MOST_MARKERS: usize = 8;

/// What has been asked already.
#[derive(Default)]
pub struct Survey {
    pub(super) clone_refused: bool,
    knows_memory: bool,
    cpus: Option<usize>,
    /// Tracking isn't asked for again until there have been this many collections. A refusal may
    /// pass, but a sandbox may log each one.
    next_try: u64,
    /// How often it has been lost since a collection last ended.
    pub(super) losses: u32,
}

impl Survey {
    /// What can be hoped for before asking.
    pub fn first_guess(blocks: bool) -> Means {
        match blocks && !checkers::under_valgrind() {
            true => Means { tracking: Ok(Duration::ZERO), forking: Ok(()), memory: None },
            false => {
                Means { tracking: Err(Untracked), forking: Err(Hindrance::ListHeap), memory: None }
            }
        }
    }
}

impl Region {
    /// Keeps open what can't be opened after the process has given up its privileges.
    pub(in crate::collector) fn reserve_means(&self) {
        let Options { generational, concurrent, .. } = self.options;
        let blocks = self.policy.means.forking != Err(Hindrance::ListHeap);
        reserve_pagemap(blocks && (generational, concurrent) != (Mode::Off, Mode::Off));
    }

    /// Brings the policy's knowledge up to date, before it plans a collection.
    pub(in crate::collector) fn survey_means(&mut self) {
        if self.policy.means.forking == Err(Hindrance::ListHeap) {
            return;
        }
        if self.heap.is_tracking() && self.heap.track_writes().is_err() {
            self.lose_tracking();
        }
        let may_try = Stat::Collections.get() >= self.survey.next_try;
        if !self.heap.is_tracking() && may_try && self.policy.wants_tracking(&self.options) {
            self.start_tracking();
        }
        if self.policy.means.tracking.is_err() || self.options.fork_marking == Mode::On {
            self.policy.means.forking = self.may_fork();
        }
        self.policy.reschedule(&self.options);
    }

    fn start_tracking(&mut self) {
        let fault = self.heap.track_writes().and_then(|_| self.heap.time_write_fault());
        self.policy.means.tracking = fault.map_err(|TrackingLost| Untracked);
        Stat::WriteTracking.set(fault.is_ok().into());
        if fault.is_err() {
            self.heap.stop_tracking_writes();
            self.survey.next_try = 2 * Stat::Collections.get() + 1;
        }
    }

    /// It will be asked for anew when a collection has a use for it.
    pub(in crate::collector) fn lose_tracking(&mut self) {
        if self.heap.is_tracking() {
            self.survey.losses += 1;
            self.heap.stop_tracking_writes();
            self.policy.distrust_marks();
            self.survey.next_try = 0;
            Stat::WriteTracking.set(0);
        }
    }

    fn may_fork(&self) -> Result<(), Hindrance> {
        // At worst the program writes to every page while the copy lives.
        let needed = || 2 * limits::private_memory().unwrap_or_else(|| self.heap.resident_bytes());
        if self.survey.clone_refused {
            Err(Hindrance::CloneRefused)
        } else if self.heap.has_external_traces() {
            Err(Hindrance::ExternalTraces)
        } else if self.options.fork_marking == Mode::Auto
            && self.policy.means.memory.is_some_and(|it| needed() > it)
        {
            Err(Hindrance::NoHeadroom)
        } else {
            Ok(())
        }
    }

    pub(super) fn look_up_memory_limit(&mut self) {
        if self.heap.counts.live.bytes >= LIMITS_MATTER_FROM
            && !std::mem::replace(&mut self.survey.knows_memory, true)
        {
            self.policy.means.memory = limits::memory();
        }
    }

    pub(super) fn markers(&mut self, plan: Plan) -> usize {
        // Valgrind runs one thread at a time.
        let wanted = || {
            self.policy.wants_helpers(plan, self.heap.used_bytes()) && !checkers::under_valgrind()
        };
        match self.options.markers {
            Some(markers) => markers,
            None if wanted() => {
                (*self.survey.cpus.get_or_insert_with(limits::usable_cpus)).min(MOST_MARKERS)
            }
            None => 1,
        }
    }
}
