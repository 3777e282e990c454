//! Collection work that is spread over allocations.
//!
//! Each time a thread needs a new block it calls [`Region::pace`], which starts a collection when
//! one is due and otherwise does a bounded piece of whatever is under way. There is no collector
//! thread: helpers only mark, and every pause is made by a thread that allocates.
//!
//! A concurrent collection protects the heap, finds the roots in a first pause, and then goes in
//! *rounds*. A round protects the written pages and has their marked objects scanned again. Once a
//! round finds few pages, a pause tries to finish. Objects are born unmarked throughout, and are
//! found through the roots or through the written page that points at them.

use super::state::{Marking, Progress};
use crate::collector::Region;
use crate::collector::policy::{Plan, Scope, Verdict};
use crate::collector::stats::Stat;
use crate::collector::upkeep::{ENTRIES_PER_STEP, SEARCHED_PER_STEP, STEP};
use crate::heap::{Spare, Written};
use crate::os::{Address, MIB, Span, TrackingLost, report};
use std::time::{Duration, Instant};

/// One step, and as many more as fit into `leisure`.
fn steps_in(leisure: Duration) -> usize {
    1 + (leisure.as_micros() / STEP.as_micros()) as usize
}

impl Region {
    /// Does the collection work that goes with allocating `bytes`. Returns whether a collection has
    /// ended.
    pub(in crate::collector) fn pace(&mut self, bytes: usize, stack_pointer: Address) -> bool {
        if self.cycle.is_none() {
            self.upkeep.prepare_to_grow(
                &self.heap,
                &self.team,
                self.policy.room_left(&self.heap.counts),
            );
        }
        if self.stress_strikes() && self.may_collect() {
            return self.stress(stack_pointer);
        }
        let leisure = self.visit();
        if self.cycle.is_some() && !self.may_collect() {
            self.abandon_if_overrun();
            return false;
        } else if self.cycle.is_some() && !self.lacks_descriptors() {
            return self.advance(bytes, leisure, stack_pointer);
        } else if let Some(plan) = self.due(bytes) {
            return self.start(plan, stack_pointer);
        } else if self.cycle.is_none() {
            self.upkeep.tidy(&mut self.heap, &self.team, steps_in(leisure));
        }
        false
    }

    /// A collection waits while collection is disabled, but not for long, because what is freed by
    /// hand can't be released during marking.
    fn abandon_if_overrun(&mut self) {
        let young = self.fill(0).1;
        if self.heap.marking && self.marking().effort.is_overrun(young) {
            self.abandon_cycle();
            self.policy.note_overrun();
        }
    }

    fn stress_strikes(&mut self) -> bool {
        self.stress_count += 1;
        self.options.stress > 0 && self.stress_count >= self.options.stress
    }

    /// Ends the collection under way, and starts another.
    fn stress(&mut self, stack_pointer: Address) -> bool {
        self.stress_count = 0;
        let ended = self.cycle.is_some() && {
            self.prepare(usize::MAX);
            self.pause(None, stack_pointer)
        };
        self.start_tracking();
        let ended = self.start(self.policy.plan_for_stress(&self.options), stack_pointer) || ended;
        self.world.let_others_wake();
        ended
    }

    fn start(&mut self, plan: Plan, stack_pointer: Address) -> bool {
        if !plan.concurrent || self.attachments.finalizers.will_outdate_traces() {
            self.collect(Plan { concurrent: false, ..plan }, stack_pointer);
            return true;
        }
        self.begin_cycle(plan);
        self.advance(0, Duration::ZERO, stack_pointer)
    }

    /// Asks the kernel to track writes, the first time that a mode would have a use for it.
    pub(in crate::collector) fn start_tracking(&mut self) {
        if !self.policy.wants_tracking(&self.options) {
            return;
        }
        match self.heap.track_writes().and_then(|_| self.heap.time_write_fault()) {
            Ok(fault) => {
                self.policy.gain_tracking(fault);
                Stat::WriteTracking.set(1);
            }
            Err(TrackingLost) => {
                if self.options.log {
                    report!(
                        "write tracking is unavailable; collections are full and stop the world"
                    );
                }
                self.heap.stop_tracking_writes();
                self.policy.lose_tracking();
            }
        }
    }

    /// Takes up to `steps` steps towards marking, and returns whether it can begin.
    pub(in crate::collector) fn prepare(&mut self, steps: usize) -> bool {
        let entries = steps.saturating_mul(ENTRIES_PER_STEP);
        let Plan { scope, concurrent, .. } = self.cycle().plan;
        let full = scope == Scope::Full;
        if matches!(self.cycle().progress, Progress::Sweeping) {
            if !self.heap.sweep(entries) {
                return false;
            }
            if full {
                self.heap.begin_clearing();
            }
            self.cycle().progress = Progress::Clearing;
        }
        if matches!(self.cycle().progress, Progress::Clearing) {
            if full && !self.heap.clear_marks(entries) {
                return false;
            }
            let tracked = (full && concurrent).then(|| self.heap.track_writes().ok()).flatten();
            self.cycle().progress = Progress::Protecting(tracked.unwrap_or_default());
        }
        if let Progress::Protecting(rest) = self.cycle().progress {
            let step =
                Span::sized(rest.start, steps.saturating_mul(SEARCHED_PER_STEP).min(rest.len()));
            self.protect(step, Spare::Held);
            if step != rest {
                self.cycle().progress = Progress::Protecting(Span::new(step.end, rest.end));
                return false;
            }
            self.heap.marking = true;
            let young = self.fill(0).1;
            let effort = self.policy.effort(full, &self.heap.counts, young);
            let marking =
                Marking { unsearched: Span::default(), found: Written::default(), effort };
            self.cycle().progress = Progress::Marking(marking);
        }
        true
    }

    fn marking(&mut self) -> &mut Marking {
        match &mut self.cycle().progress {
            Progress::Marking(marking) => marking,
            _ => unreachable!("marking has begun"),
        }
    }

    /// Moves the concurrent collection on, and returns whether it has ended.
    fn advance(&mut self, bytes: usize, leisure: Duration, stack_pointer: Address) -> bool {
        if !self.prepare(steps_in(leisure) + bytes / MIB) {
            return false;
        }
        let verdict = match self.cycle().pauses {
            0 => Ok(Verdict::Pause(Some(self.marking().effort.first_pause()))),
            _ => self.mark_concurrently(bytes, leisure),
        };
        let ended = match verdict {
            Ok(Verdict::GoOn) => Ok(false),
            Ok(Verdict::Pause(budget)) => match self.pause(budget, stack_pointer) {
                true => Ok(true),
                // A round now would only scan again what the first pass is about to mark.
                false if self.marking().effort.is_first_pass() => Ok(false),
                false => self.begin_round().map(|()| false),
            },
            Err(lost) => Err(lost),
        };
        match ended {
            Ok(false) => self.team.carry_on_in_background(),
            Ok(true) => {}
            Err(lost) => self.overcome(lost.into(), stack_pointer),
        }
        !matches!(ended, Ok(false))
    }

    fn begin_round(&mut self) -> Result<(), TrackingLost> {
        let heap = self.heap.track_writes()?;
        let marking = self.marking();
        (marking.unsearched, marking.found) = (heap, Written::default());
        Ok(())
    }

    /// Searches for writes, and helps the markers for as long as they are behind.
    fn mark_concurrently(
        &mut self,
        bytes: usize,
        leisure: Duration,
    ) -> Result<Verdict, TrackingLost> {
        let (marked, young) = (self.team.marked_bytes(), self.fill(0).1);
        let (idle, alone) = (self.team.is_idle(), self.team.markers() == 1);
        let marking = self.marking();
        if marking.effort.is_overrun(young) {
            return Ok(Verdict::Pause(None));
        }
        let help = marking.effort.help_owed(bytes, young, marked, alone).max(leisure);
        if help.is_zero() && !idle && marking.unsearched.is_empty() {
            return Ok(Verdict::GoOn);
        }
        let start = Instant::now();
        let verdict = self.phase("help mark", |region| region.mark_until(start + help));
        self.cycle().helped += start.elapsed();
        verdict
    }

    /// Takes one step, and more until the deadline.
    fn mark_until(&mut self, deadline: Instant) -> Result<Verdict, TrackingLost> {
        loop {
            let unsearched = self.marking().unsearched;
            if let Some(step) = unsearched.chunks(SEARCHED_PER_STEP).next() {
                let found = self.rescan(step, Spare::Garbage)?;
                let marking = self.marking();
                marking.unsearched.start = step.end;
                marking.found += found;
                if marking.unsearched.is_empty() {
                    marking.effort.count_round(marking.found);
                }
                self.team.carry_on_in_background();
            } else if self.team.is_idle() || self.team.drain(Some(deadline)) {
                match self.marking().effort.verdict() {
                    Verdict::GoOn => self.begin_round()?,
                    pause => return Ok(pause),
                }
            }
            if Instant::now() >= deadline {
                return Ok(Verdict::GoOn);
            }
        }
    }
}
