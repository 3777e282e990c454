//! The option `log`: a line for each collection, and one for why its pause was long.

use crate::collector::Region;
use crate::collector::policy::{Cause, Outcome, Scope, Way};
use crate::collector::stats::Stat;
use crate::os::{KIB, report};
use std::fmt;
use std::time::Duration;

pub fn name(outcome: &Outcome) -> &'static str {
    match (outcome.plan.scope, outcome.plan.way, outcome.was_concurrent) {
        (_, Way::Forked, _) => "full forked",
        (Scope::Full, _, false) => "full",
        (Scope::Full, _, true) => "full concurrent",
        (Scope::Minor, _, false) => "minor",
        (Scope::Minor, _, true) => "minor concurrent",
    }
}

struct Millis(Duration);

impl fmt::Display for Millis {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{:03} ms", self.0.as_millis(), self.0.as_micros() % 1000)
    }
}

impl Region {
    pub(super) fn log(&mut self, outcome: &Outcome, longest_phase: &str) {
        let tracking = match (self.heap.is_tracking(), self.policy.means.tracking) {
            (true, _) => "on",
            (false, Ok(_)) => "unused",
            (false, Err(_)) => "unavailable",
        };
        report!(
            "collection {}: {}, live {} KiB in {} objects, heap {} KiB, pause {}, markers {}, \
             tracking {tracking}",
            Stat::Collections.get(),
            name(outcome),
            outcome.live.bytes / KIB,
            outcome.live.objects,
            self.heap.resident_bytes() / KIB,
            Millis(outcome.longest_pause),
            outcome.markers,
        );
        let plan = outcome.plan;
        if matches!(plan.cause, Cause::Request | Cause::Shortage) {
            return;
        }
        let is_news =
            std::mem::replace(&mut self.logged_hindrance, plan.hindrance) != plan.hindrance;
        if let Some(why) = plan.hindrance.filter(|_| is_news) {
            report!("short pauses are unavailable: {why}");
        }
        let Some(goal) =
            self.options.pause.filter(|&goal| outcome.longest_pause > goal).map(Millis)
        else {
            return;
        };
        match (plan.hindrance, plan.way) {
            (Some(why), _) => report!("the pause missed the goal of {goal}: {why}"),
            (_, Way::Stopped) if self.options.concurrent == crate::options::Mode::Off => {
                report!("the pause missed the goal of {goal}: concurrent is off")
            }
            _ => report!(
                "the pause missed the goal of {goal}: its longest phase was `{longest_phase}`"
            ),
        }
    }
}
