//! Marking beside the program, with the kernel tracking its writes.
//!
//! The heap is protected, a first pause finds the roots, and then come *rounds*. A round protects
//! the written pages and has their marked objects scanned again. Once a round finds few pages, a
//! pause tries to finish. Objects are born unmarked throughout, and are found through the roots or
//! through the written page that points at them.

use super::state::{Progress, Round};
use crate::collector::Region;
use crate::collector::policy::{Scope, Verdict, Way};
use crate::collector::upkeep::SEARCHED_PER_STEP;
use crate::heap::Spare;
use crate::os::{TrackingLost, checkers};
use crate::roots::{Purpose, REGISTRY, Search};
use std::time::{Duration, Instant};

impl Region {
    fn round(&mut self) -> &mut Round {
        match &mut self.cycle().progress {
            Progress::Marking(round) => round,
            _ => unreachable!("marking has begun"),
        }
    }

    /// Decides whether the collection that begins can leave cold stacks to the watch. A full one
    /// that stops the world scans them all anyway.
    pub(super) fn begin_watching_stacks(&mut self) {
        let (plan, registry) = (self.cycle().plan, REGISTRY.lock());
        let watched = (plan.way == Way::Tracked || plan.scope == Scope::Minor)
            && self.selection().stacks
            && !checkers::under_address_sanitizer()
            && self.stack_watch.is_worthwhile(&registry.stacks);
        let purpose =
            if plan.scope == Scope::Full { Purpose::Everything } else { Purpose::Changes };
        let stacks = &mut self.cycle().stacks;
        stacks.watched = watched;
        stacks.search =
            (watched && plan.way == Way::Tracked).then(|| Search::new(purpose, &registry.stacks));
    }

    /// Takes a step of the stacks' search, unless it is over. Returns whether it has.
    pub(super) fn search_stacks_some(&mut self) -> Result<bool, TrackingLost> {
        let Some(cycle) = &mut self.cycle else { return Ok(false) };
        let Some(search) = cycle.stacks.search.as_mut().filter(|search| !search.is_over()) else {
            return Ok(false);
        };
        let stacks = &mut REGISTRY.lock().stacks;
        let scanned = self.stack_watch.step(search, stacks, &self.heap, &mut self.team.leader);
        self.stack_watch.sort_out(stacks);
        cycle.record.stack_bytes += scanned?;
        cycle.stacks.restless |= search.too_busy;
        Ok(true)
    }

    pub(super) fn begin_round(&mut self) -> Result<(), TrackingLost> {
        *self.round() = Round { unsearched: self.heap.track_writes()?, ..Round::default() };
        Ok(())
    }

    /// Searches for writes, and helps the markers for as long as they are behind.
    pub(super) fn mark_concurrently(
        &mut self,
        bytes: usize,
        leisure: Duration,
    ) -> Result<Verdict, TrackingLost> {
        let (marked, young) = (self.team.marked_bytes(), self.fill(0).1);
        let (idle, alone) = (self.team.is_idle(), self.team.markers() == 1);
        let effort = &self.cycle().effort;
        if effort.is_overrun(young) {
            return Ok(Verdict::Pause(None));
        }
        let help = effort.help_owed(bytes, young, marked, alone).max(leisure);
        if help.is_zero() && !idle && self.round().unsearched.is_empty() {
            return Ok(Verdict::GoOn);
        }
        self.help("help mark", |region, start| region.mark_until(start + help))
    }

    /// Takes one step, and more until the deadline.
    fn mark_until(&mut self, deadline: Instant) -> Result<Verdict, TrackingLost> {
        loop {
            let (unsearched, scope) = (self.round().unsearched, self.cycle().plan.scope);
            if let Some(step) = unsearched.chunks(SEARCHED_PER_STEP).next() {
                let found = self.rescan(step, Spare::Garbage)?;
                let round = self.round();
                round.unsearched.start = step.end;
                round.found += found;
                if let (true, found) = (round.unsearched.is_empty(), round.found) {
                    self.cycle().effort.count_round(found);
                }
                self.team.carry_on_in_background();
            } else if (self.team.is_idle() || self.team.drain(Some(deadline)))
                && self.prepare_last_pause(scope, deadline)?
            {
                match self.cycle().effort.verdict() {
                    Verdict::GoOn => self.begin_round()?,
                    pause => return Ok(pause),
                }
            }
            if Instant::now() >= deadline {
                return Ok(Verdict::GoOn);
            }
        }
    }

    /// Between the first pass and the first round, does what the last pause would have to do
    /// otherwise. Returns whether that is done.
    fn prepare_last_pause(
        &mut self,
        scope: Scope,
        deadline: Instant,
    ) -> Result<bool, TrackingLost> {
        let deadline = deadline.max(Instant::now() + self.cycle().effort.aftermath_owed(0));
        loop {
            if self.attachments.finalizers.scan_some_data(scope, &mut self.team.leader) {
                if !self.team.is_idle() {
                    return Ok(false);
                } else if self.attachments.screen_slots(scope, self.heap.index())
                    && !self.search_stacks_again()?
                {
                    return Ok(true);
                }
            }
            if Instant::now() >= deadline {
                return Ok(false);
            }
        }
    }

    /// A full collection's first search can't tell which stacks are hot, so it has a second. Returns
    /// whether it has taken a step of that.
    fn search_stacks_again(&mut self) -> Result<bool, TrackingLost> {
        if let Some(search) =
            self.cycle().stacks.search.as_mut().filter(|it| it.was_for(Purpose::Everything))
        {
            *search = Search::new(Purpose::Changes, &REGISTRY.lock().stacks);
        }
        self.search_stacks_some()
    }
}
