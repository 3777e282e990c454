//! Acting on complete marks: clearing weak references, and reviving objects for their finalizers.
//!
//! It goes in short steps, so what doesn't fit into the last pause can be done while the program
//! runs. That is safe because new objects are then born marked, and the program can get at an
//! unmarked one only through the [barrier](crate::collector::barrier).

use super::table::Cursor;
use super::{Attachments, Resolver};
use crate::collector::Scope;
use crate::heap::Heap;
use crate::mark::Team;
use std::time::Instant;

/// In order. Marking is brought to its end before each step.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Marks what lives because something else does.
    Dependents,
    Keys,
    ShortSlots,
    /// Marks what objects with ordered finalizers point at, so that it has to wait.
    Order,
    /// Picks the finalizers that are ready, and then marks their objects: first all others, then
    /// those that go `last`.
    Pick {
        last: bool,
    },
    Revive {
        last: bool,
    },
    RevivedDependents,
    DeadEphemerons,
    DeadShortSlots,
    LongSlots,
    Done,
}

pub struct Settlement {
    scope: Scope,
    stage: Stage,
    cursor: Cursor,
    resolver: Resolver,
    /// How many of the ready finalizers' objects have been marked.
    revived: usize,
    any_last: bool,
    /// What had been marked, and traced externally, when only finalizers were left to mark for.
    reachable: (usize, usize),
}

impl Settlement {
    pub fn new(scope: Scope) -> Self {
        let (cursor, resolver) = Default::default();
        Self {
            scope,
            stage: Stage::Dependents,
            cursor,
            resolver,
            revived: 0,
            any_last: false,
            reachable: (0, 0),
        }
    }

    /// For marks that cover the dependents already.
    pub fn after_dependents(scope: Scope) -> Self {
        Self { stage: Stage::Keys, ..Self::new(scope) }
    }

    /// Whether an unmarked key may still turn out to be alive.
    pub fn is_undecided(&self) -> bool {
        self.stage == Stage::Dependents
    }

    /// The bytes that have been marked only for finalizers.
    pub fn doomed_bytes(&self, team: &Team) -> usize {
        team.marked_bytes().saturating_sub(self.reachable.0)
    }

    /// Returns whether it has finished. Without a deadline it does.
    pub fn advance(
        &mut self,
        attachments: &mut Attachments,
        team: &mut Team,
        heap: &Heap,
        deadline: Option<Instant>,
    ) -> bool {
        while team.complete(heap, deadline) {
            if self.stage == Stage::Done {
                attachments.finalizers.end_collection(team.external_traces() > self.reachable.1);
                return true;
            } else if let Some(next) = self.step(attachments, team, heap) {
                (self.stage, self.cursor) = (next, Cursor::default());
            } else if deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                break;
            }
        }
        false
    }

    /// Returns the next stage if this one is over.
    fn step(&mut self, all: &mut Attachments, team: &mut Team, heap: &Heap) -> Option<Stage> {
        let (scope, cursor, index) = (self.scope, &mut self.cursor, heap.index());
        // Without finalizers nothing comes back to life, so one pass does for each table.
        let is_final = !all.finalizers.may_revive();
        match self.stage {
            Stage::Dependents => self.resolver.step(all, scope, team, heap).then_some(Stage::Keys),
            Stage::Keys => {
                self.reachable = (team.marked_bytes(), team.external_traces());
                all.ephemerons
                    .clear_dead(scope, cursor, index, is_final)
                    .then_some(Stage::ShortSlots)
            }
            Stage::ShortSlots if is_final => Some(Stage::DeadShortSlots),
            Stage::ShortSlots => {
                all.short_slots.clear_dead(scope, cursor, index, false).then_some(Stage::Order)
            }
            Stage::Order => {
                let over =
                    all.finalizers.mark_dependees(scope, cursor, team, index, &mut self.any_last);
                over.then_some(Stage::Pick { last: false })
            }
            Stage::Pick { last } => all
                .finalizers
                .pick_ready(scope, cursor, team, index, last)
                .then_some(Stage::Revive { last }),
            Stage::Revive { last } => {
                all.finalizers.ready.revive_some(&mut self.revived, &mut team.leader).then(|| {
                    self.resolver = Resolver::default();
                    if self.any_last && !last {
                        Stage::Pick { last: true }
                    } else {
                        Stage::RevivedDependents
                    }
                })
            }
            Stage::RevivedDependents => {
                let any = team.marked_bytes() > self.reachable.0 || self.revived > 0;
                (!any || self.resolver.step(all, scope, team, heap))
                    .then_some(Stage::DeadEphemerons)
            }
            Stage::DeadEphemerons => all
                .ephemerons
                .clear_dead(scope, cursor, index, true)
                .then_some(Stage::DeadShortSlots),
            Stage::DeadShortSlots => {
                all.short_slots.clear_dead(scope, cursor, index, true).then_some(Stage::LongSlots)
            }
            Stage::LongSlots => {
                all.long_slots.clear_dead(scope, cursor, index, true).then_some(Stage::Done)
            }
            Stage::Done => None,
        }
    }
}
