//! The option `log`: a line for each collection, and one for why its pause was long.

use super::Stat;
use crate::collector::pacer::{Capabilities, Cause, FallbackReason, Outcome, Scope, Way};
use crate::heap::Heap;
use crate::options::{Mode, Options};
use crate::os::{KIB, report};
use std::fmt;
use std::time::Duration;

pub fn name(outcome: &Outcome) -> &'static str {
    match (outcome.plan.scope(), outcome.plan.way(), outcome.was_concurrent) {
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

/// The line that every collection gets.
pub fn summarize(outcome: &Outcome, heap: &Heap, capabilities: &Capabilities) {
    let tracking = match (heap.is_tracking(), capabilities.tracking) {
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
        heap.resident_bytes() / KIB,
        Millis(outcome.longest_pause),
        outcome.markers,
    );
}

#[derive(Default)]
pub struct Log {
    /// The last reason for long pauses that has been given. It isn't repeated.
    logged_fallback: Option<FallbackReason>,
    /// The part of a pause that has taken longest in this collection.
    longest_phase: (Duration, &'static str),
}

impl Log {
    pub fn begin_collection(&mut self) {
        self.longest_phase = Default::default();
    }

    pub fn count_phase(&mut self, name: &'static str, time: Duration) {
        self.longest_phase = self.longest_phase.max((time, name));
    }

    /// Says why an automatic collection has stopped the world, or has missed the goal.
    pub fn explain_pause(&mut self, outcome: &Outcome, options: &Options) {
        let (plan, longest_phase) = (outcome.plan, self.longest_phase.1);
        if matches!(plan.cause, Cause::Request | Cause::Shortage) {
            return;
        }
        let is_news = std::mem::replace(&mut self.logged_fallback, plan.fallback) != plan.fallback;
        if let Some(why) = plan.fallback.filter(|_| is_news) {
            report!("short pauses are unavailable: {why}");
        }
        let Some(goal) = options.pause.filter(|&goal| outcome.longest_pause > goal).map(Millis)
        else {
            return;
        };
        match (plan.fallback, plan.way()) {
            (Some(why), _) => report!("the pause missed the goal of {goal}: {why}"),
            (_, Way::Stopped) if options.concurrent == Mode::Off => {
                report!("the pause missed the goal of {goal}: concurrent is off")
            }
            _ => report!(
                "the pause missed the goal of {goal}: its longest phase was `{longest_phase}`"
            ),
        }
    }
}
