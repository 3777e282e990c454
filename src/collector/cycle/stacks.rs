//! Keeping the cold stacks of fibers out of one collection's pauses.
//!
//! The [watch](crate::roots::StackWatch) scans them while the program runs, and the last pause leaves
//! them out. *Stack validation* then checks that none of them had changed by the time of that pause.

use super::{Parts, WorldStopped};
use crate::collector::pacer::{Plan, Scope, Way};
use crate::collector::time::is_past;
use crate::os::{TrackingLost, checkers};
use crate::roots::{Purpose, REGISTRY, Search, Selection};
use std::time::Instant;

/// Each failure sets the stacks loose that caused it, so a few busy fibers don't cause many.
const MOST_FAILED_VALIDATIONS: u32 = 3;

pub struct ColdStacks {
    /// The watch answers for the cold stacks.
    watched: bool,
    /// The search that scans them between pauses.
    search: Option<Search>,
    /// More stacks keep changing than a pause may scan, so validation would fail.
    too_busy: bool,
    failed_validations: u32,
    pub scanned_bytes: usize,
}

pub enum Validation {
    Unfinished,
    Passed,
    /// A cold stack had changed, so marking wasn't complete.
    Failed,
}

impl ColdStacks {
    /// Decides whether a collection can leave cold stacks to the watch. A full one that stops the
    /// world scans them all anyway.
    pub fn new(parts: &mut Parts<'_>, plan: Plan) -> Self {
        let (tracked, registry) = (plan.way() == Way::Tracked, REGISTRY.lock());
        let watched = (tracked || plan.scope() == Scope::Minor)
            && parts.selection().stacks
            && !checkers::under_address_sanitizer()
            && parts.stack_watch.is_worthwhile(&registry.stacks, parts.heap);
        let purpose =
            if plan.scope() == Scope::Full { Purpose::Everything } else { Purpose::Changes };
        let search = (watched && tracked).then(|| Search::new(purpose, &registry.stacks));
        Self { watched, search, too_busy: false, failed_validations: 0, scanned_bytes: 0 }
    }

    /// The roots that a pause has to scan.
    pub fn selection(&self, parts: &Parts<'_>) -> Selection {
        let has_seen_everything = self.search.as_ref().is_none_or(Search::has_seen_everything);
        assert!(has_seen_everything, "the first search comes before the first pause");
        Selection { skip_cold: self.watched, ..parts.selection() }
    }

    pub fn are_watched(&self) -> bool {
        self.watched
    }

    pub fn is_searching(&self) -> bool {
        self.search.as_ref().is_some_and(|search| !search.is_over())
    }

    /// Goes on with the search between pauses, and returns whether it is over.
    pub fn search_until(
        &mut self,
        parts: &mut Parts<'_>,
        deadline: Option<Instant>,
    ) -> Result<bool, TrackingLost> {
        let Some(mut search) = self.search.take() else { return Ok(true) };
        let over = self.advance(&mut search, parts, deadline);
        self.search = Some(search);
        over
    }

    /// A full collection's first search can't tell which stacks are hot, so it has a second.
    pub fn begin_second_search(&mut self) {
        if let Some(search) = self.search.as_mut().filter(|it| it.was_for(Purpose::Everything)) {
            *search = Search::new(Purpose::Changes, &REGISTRY.lock().stacks);
        }
    }

    fn advance(
        &mut self,
        search: &mut Search,
        parts: &mut Parts<'_>,
        deadline: Option<Instant>,
    ) -> Result<bool, TrackingLost> {
        while !search.is_over() {
            let stacks = &mut REGISTRY.lock().stacks;
            let scanned =
                parts.stack_watch.step(search, stacks, parts.heap, &mut parts.workers.leader);
            parts.stack_watch.sort_out(stacks);
            self.scanned_bytes += scanned?;
            self.too_busy |= search.too_busy;
            if is_past(deadline) {
                break;
            }
        }
        Ok(search.is_over())
    }

    /// Scans in this pause whatever has changed in the cold stacks.
    pub fn search_in_pause(
        &self,
        parts: &mut Parts<'_>,
        stopped: &WorldStopped<'_>,
    ) -> Result<(), TrackingLost> {
        let stacks = &stopped.registry().stacks;
        let mut search = Search::new(Purpose::Check, stacks);
        while !search.is_over() {
            parts.stack_watch.step(&mut search, stacks, parts.heap, &mut parts.workers.leader)?;
        }
        Ok(())
    }

    /// The search that will validate this pause, if that promises to pass. It makes the search
    /// between pauses needless.
    pub fn begin_validation(&mut self, stopped: &WorldStopped<'_>) -> Option<Search> {
        (!self.too_busy && self.failed_validations < MOST_FAILED_VALIDATIONS).then(|| {
            self.search = None;
            Search::new(Purpose::Check, &stopped.registry().stacks)
        })
    }

    pub fn validate(
        &mut self,
        search: &mut Search,
        parts: &mut Parts<'_>,
        deadline: Option<Instant>,
    ) -> Result<Validation, TrackingLost> {
        Ok(if !self.advance(search, parts, deadline)? {
            Validation::Unfinished
        } else if search.confirms(&REGISTRY.lock().stacks) {
            Validation::Passed
        } else {
            self.failed_validations += 1;
            Validation::Failed
        })
    }
}
