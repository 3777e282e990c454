//! The marking that a [copy of the process](super::forked) does.

use super::Parts;
use super::collection::Collection;
use super::marking::mark_until;
use super::shared_buffer::{CopyReport, SharedMarkBuffer};
use crate::collector::pacer::{LinkUse, Reserve, Scope};
use crate::collector::references::Resolver;
use crate::heap::Sink;
use std::time::{Duration, Instant};

/// The copy reports its progress this often.
const REPORT_EVERY: Duration = Duration::from_micros(500);

/// The copy has to go, because the program or others need its memory.
pub struct MemoryIsShort;

pub struct CopyMarker<'a> {
    pub shared_buffer: &'a SharedMarkBuffer,
    pub reserve: Reserve,
}

impl CopyMarker<'_> {
    /// Marks from the queued roots and from the program's keys, and closes the shared buffer.
    pub fn mark(
        &mut self,
        collection: &mut Collection,
        parts: &mut Parts<'_>,
    ) -> Result<(), MemoryIsShort> {
        self.in_slices(parts, |parts, deadline| mark_until(parts, Scope::Full, deadline))?;
        let (mut report, mut resolver) = (CopyReport::default(), Resolver::new(Scope::Full));
        self.resolve(&mut resolver, parts)?;
        if parts.references.links() != LinkUse::None {
            resolver.close(parts.workers, parts.heap.index());
            resolver = Resolver::with_links();
            report.linked_bytes = self.resolve(&mut resolver, parts)?;
        }
        let (reachable, mut keys) = (parts.workers.marked_bytes(), 0);
        loop {
            while let Some(key) = self.shared_buffer.key(keys) {
                keys += 1;
                if !parts.heap.index().is_marked(key) {
                    parts.references.revivals.note(&mut report.revived, key);
                    parts.workers.leader.pointer(key);
                }
            }
            self.resolve(&mut resolver, parts)?;
            report.revived.bytes = parts.workers.marked_bytes() - reachable;
            report.marked = parts.workers.tally();
            report.fault = report.fault.or(collection.verifier.find_fault(parts));
            if self.shared_buffer.close(keys, report) {
                return Ok(());
            }
        }
    }

    /// Runs the resolver to its end, and returns the bytes that it has marked.
    fn resolve(
        &mut self,
        resolver: &mut Resolver,
        parts: &mut Parts<'_>,
    ) -> Result<usize, MemoryIsShort> {
        let before = parts.workers.marked_bytes();
        self.in_slices(parts, |parts, deadline| {
            resolver.advance(parts.references, parts.workers, parts.heap, deadline)
        })?;
        Ok(parts.workers.marked_bytes() - before)
    }

    /// Repeats `work` until it says that it is done. In between, the copy reports its progress and
    /// looks at free memory.
    fn in_slices(
        &mut self,
        parts: &mut Parts<'_>,
        mut work: impl FnMut(&mut Parts<'_>, Option<Instant>) -> bool,
    ) -> Result<(), MemoryIsShort> {
        loop {
            self.shared_buffer.report_progress(parts.workers.marked_bytes());
            if self.reserve.is_breached(parts.pacer.limits()) {
                return Err(MemoryIsShort);
            } else if work(parts, Some(Instant::now() + REPORT_EVERY)) {
                return Ok(());
            }
        }
    }
}
