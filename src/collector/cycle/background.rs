//! Collection work that is spread over allocations.
//!
//! Each time a thread needs a new block it calls [`Region::pace`], which starts a collection when
//! one is due and otherwise does a bounded piece of whatever is under way. There is no collector
//! thread: helpers only mark, and every pause is made by a thread that allocates.

use super::state::{Progress, Round};
use super::stopping::Obstacle;
use crate::collector::Region;
use crate::collector::policy::{Hindrance, Plan, Scope, Verdict, Way};
use crate::collector::stats::Stat;
use crate::collector::upkeep::{ENTRIES_PER_STEP, SEARCHED_PER_STEP, STEP};
use crate::heap::Spare;
use crate::os::{Address, MIB, Span};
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
            let peak = self.policy.next_peak(self.heap.counts.live.bytes);
            self.upkeep.prepare_to_grow(&self.heap, &self.team, peak);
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
        if !self.heap.marking || !self.cycle().effort.is_overrun(young) {
            return;
        }
        if self.has_verdict() {
            self.adopt_marks(None);
            self.heap.marking = !self.go_on_settling(None);
        } else {
            self.drop_cycle();
            self.policy.stop_next_time(Hindrance::Disabled);
        }
    }

    fn stress_strikes(&mut self) -> bool {
        self.stress_count += 1;
        self.options.stress > 0 && self.stress_count >= self.options.stress
    }

    /// Ends the collection under way, and starts another.
    fn stress(&mut self, stack_pointer: Address) -> bool {
        self.stress_count = 0;
        let ended = self.cycle.is_some();
        while self.cycle.is_some() {
            self.prepare(usize::MAX);
            let cycle = self.cycle();
            match (&cycle.progress, cycle.plan.way) {
                (Progress::Marking(_), Way::Tracked) => self.pause(None, stack_pointer),
                _ => self.advance(0, STEP, stack_pointer),
            };
        }
        self.survey_means();
        let ended = self.start(self.policy.plan_for_stress(&self.options), stack_pointer) || ended;
        self.world.let_others_wake();
        ended
    }

    pub(super) fn start(&mut self, mut plan: Plan, stack_pointer: Address) -> bool {
        if self.attachments.finalizers.will_outdate_traces() {
            plan = plan.hindered(Hindrance::ExternalTraces);
        }
        Stat::Marking.set(plan.way as u64);
        if plan.way == Way::Stopped {
            self.collect(plan, stack_pointer);
            return true;
        }
        self.begin_cycle(plan);
        self.advance(0, Duration::ZERO, stack_pointer)
    }

    /// Takes up to `steps` steps towards marking, and returns whether it has begun.
    pub(in crate::collector) fn prepare(&mut self, steps: usize) -> bool {
        let entries = steps.saturating_mul(ENTRIES_PER_STEP);
        let Plan { scope, way, .. } = self.cycle().plan;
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
            let tracked = (full && way == Way::Tracked).then(|| self.heap.track_writes().ok());
            self.cycle().progress = Progress::Protecting(tracked.flatten().unwrap_or_default());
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
            self.cycle().progress = Progress::Marking(Round::default());
        }
        true
    }

    /// Runs a piece of work on the program's time. It is told when it has begun.
    pub(super) fn help<T>(
        &mut self,
        name: &'static str,
        work: impl FnOnce(&mut Self, Instant) -> T,
    ) -> T {
        let start = Instant::now();
        let result = work(self, start);
        self.cycle().record.cost += start.elapsed();
        self.timeline.iter_mut().for_each(|timeline| timeline.phase(name, start));
        result
    }

    /// Moves the concurrent collection on, and returns whether it has ended.
    fn advance(&mut self, bytes: usize, leisure: Duration, stack_pointer: Address) -> bool {
        if !self.prepare(steps_in(leisure) + bytes / MIB) {
            return false;
        }
        let ended = self
            .take_turn(bytes, leisure, stack_pointer)
            .unwrap_or_else(|obstacle| self.overcome(obstacle, stack_pointer));
        // Before the first pause, nothing may be scanned that it won't scan again.
        if self.cycle.as_ref().is_some_and(|cycle| cycle.record.pauses > 0) {
            self.team.carry_on_in_background();
        }
        ended
    }

    fn take_turn(
        &mut self,
        bytes: usize,
        leisure: Duration,
        stack_pointer: Address,
    ) -> Result<bool, Obstacle> {
        let cycle = self.cycle();
        let owed = cycle.effort.aftermath_owed(bytes).max(leisure);
        let budget = match (&cycle.progress, cycle.plan.way, cycle.record.pauses) {
            (Progress::Settling(_), ..) => {
                let settled = self.help("clear weak references", |it, start| {
                    it.go_on_settling(Some(start + owed))
                });
                return Ok(settled && {
                    self.verify_afterwards(stack_pointer);
                    self.sweep_and_finish()
                });
            }
            (Progress::Checking, ..) => {
                return self
                    .help("search stacks", |it, start| it.check_stacks(start + owed))
                    .map(|()| false);
            }
            (Progress::Forked(_), ..) => return self.follow_child(bytes, leisure).map(|()| false),
            (_, Way::Forked, _) => return self.fork(stack_pointer).map(|()| false),
            (.., 0) if cycle.stacks.search.as_ref().is_some_and(|search| !search.is_over()) => {
                return self.search_stacks_first(owed).map(|()| false);
            }
            (.., 0) => Some(cycle.effort.first_pause),
            _ => match self.mark_concurrently(bytes, leisure)? {
                Verdict::GoOn => return Ok(false),
                Verdict::Pause(budget) => budget,
            },
        };
        let ended = self.pause(budget, stack_pointer);
        // A round in the first pass would only scan again what that is about to mark.
        let wants_round = |it: &super::Cycle| {
            matches!(it.progress, Progress::Marking(_))
                && it.record.pauses > 0
                && !it.effort.is_first_pass()
        };
        if self.cycle.as_ref().is_some_and(wants_round) {
            self.begin_round()?;
        }
        Ok(ended)
    }

    /// Goes on with the search that comes before the first pause.
    fn search_stacks_first(&mut self, time: Duration) -> Result<(), Obstacle> {
        self.help("search stacks", |region, start| {
            while region.search_stacks_some()? && start.elapsed() < time {}
            Ok(())
        })
    }
}
