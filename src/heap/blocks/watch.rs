//! Finding the dirty pages of the block heap.
//!
//! A page that isn't protected counts as dirty, so correctness never depends on which pages get
//! protected. That choice is only policy: protect the pages that hold old objects with pointers,
//! and spare the program the faults on the rest.

use super::block::Holder;
use super::partial_blocks::alike_at;
use super::size_class::UNIT;
use super::unit_pool::UnitPool;
use super::unit_set::{self, UnitSet};
use crate::heap::{Block, Scan};
use crate::os::{Address, MIB, PAGE, Span, Tracker, TrackingLost, WriteTracker};
use std::time::Duration;

/// Write faults are timed this many times, and the shortest time counts. The first try also brings
/// the pages in, and any try may be interrupted.
const TIMED_FAULT_ROUNDS: usize = 4;
/// Free memory is unprotected this far ahead of allocation, to save system calls.
const UNPROTECT_AHEAD: usize = 4 * MIB;
/// Blocks in use have to be scanned again if they are unprotected in vain. So they are unprotected
/// only a short way ahead of allocation: the bytes that have been allocated from since the last
/// search, divided by this number.
const LEAD_SHARE: usize = 4;
/// Sparing pages between protected ones takes two more system calls, so fewer than this many bytes
/// of them are protected too.
const WORTH_SPARING: usize = MIB / 4;

/// Which blocks stay writable, besides those without pointers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spare {
    /// All blocks stay writable, because nothing will ask about writes for a while.
    All,
    /// The young blocks stay writable. Most of them are about to be reused.
    Young,
    /// The young blocks without a mark stay writable, and so do those that a thread is allocating
    /// from.
    Garbage,
    /// Only the blocks that a thread is allocating from stay writable.
    Held,
}

/// What a search for dirty pages has found, counted in pages.
#[derive(Clone, Copy, Default)]
pub struct DirtyPages {
    /// Pages that have to be scanned again, as far as could be told.
    pub rescanned: usize,
    /// Pages that had been protected, so that the program took a fault on each.
    pub faulted: usize,
}

impl std::ops::AddAssign for DirtyPages {
    fn add_assign(&mut self, more: Self) {
        self.rescanned += more.rescanned;
        self.faulted += more.faulted;
    }
}

pub struct Watch {
    tracker: WriteTracker,
    /// The kernel tracks writes to the heap up to this address.
    registered: Address,
    /// Units that may have protected pages.
    protected: UnitSet,
    /// The bytes that have been prepared for writing since the last search.
    prepared: usize,
}

impl Watch {
    /// Asks the kernel for write tracking. [`Watch::catch_up`] then registers the heap's memory.
    pub fn open(units: &UnitPool) -> Result<Self, TrackingLost> {
        let (tracker, registered) = (WriteTracker::open().ok_or(TrackingLost)?, units.index.base);
        Ok(Self { tracker, registered, protected: UnitSet::default(), prepared: 0 })
    }

    pub fn tracker(&self) -> Result<Tracker<'_>, TrackingLost> {
        self.tracker.check()
    }

    /// Measures what the first write to a protected page costs, on the unit that holds no block.
    pub fn time_write_fault(&self, units: &UnitPool) -> Result<Duration, TrackingLost> {
        let span = units.own_parts(units.span(0..1)).next().ok_or(TrackingLost)?;
        let mut least = Duration::MAX;
        for _ in 0..TIMED_FAULT_ROUNDS {
            // SAFETY: the unit is tracked, and nothing lives in it.
            least = least.min(unsafe { self.tracker.check()?.try_out(span) }?);
        }
        Ok(least / (UNIT / PAGE) as u32)
    }

    /// Registers the memory that the heap has grown by with the write tracker. Calls `malloc`.
    pub fn catch_up(&mut self, units: &UnitPool) -> Result<(), TrackingLost> {
        let new = Span::new(self.registered, units.mapped().end);
        if !new.is_empty() {
            self.protected.cover(units.mapped().len() / UNIT).map_err(|_| TrackingLost)?;
            let tracker = self.tracker.check()?;
            units.own_parts(new).try_for_each(|part| tracker.register(part))?;
            self.registered = new.end;
        }
        Ok(())
    }

    pub(in crate::heap) fn forget_unmapped(&mut self, units: &UnitPool) {
        self.registered = self.registered.min(units.mapped().end);
    }

    fn watched(&self, units: &UnitPool, span: Span) -> std::ops::Range<usize> {
        units.index.units(span.intersect(Span::new(units.index.base, self.registered)))
    }

    /// Unprotects units that are about to be allocated from. To save system calls it also
    /// unprotects the partial blocks behind them that have the kind and class of the `reused` one,
    /// and then the free units that follow.
    pub(in crate::heap) fn prepare_for_writing(
        &mut self,
        units: &UnitPool,
        span: Span,
        reused: Option<Block>,
    ) {
        self.prepared += span.len();
        if self.protected.count_in(self.watched(units, span)) > 0 {
            let (lead, mut end) = ((self.prepared / LEAD_SHARE).min(UNPROTECT_AHEAD), span.end);
            while end - span.end < lead
                && let Some(next) = reused.and_then(|block| alike_at(units.index, end, block))
            {
                end = next.span().end;
            }
            let ahead = self.watched(units, Span::sized(end, UNPROTECT_AHEAD));
            let taken = |group| !units.free_units().group(group);
            let end = unit_set::first_fit(ahead.clone(), 1, taken).unwrap_or(ahead.end);
            self.unprotect(units, Span::new(span.start, units.span(end..end).end));
        }
    }

    pub fn unprotect(&mut self, units: &UnitPool, span: Span) {
        let watched = self.watched(units, span);
        if self.protected.count_in(watched.clone()) > 0 {
            // If tracking is lost, the next search finds that out.
            let _ = self.tracker.check().and_then(|tracker| {
                units
                    .own_parts(units.span(watched.clone()))
                    .try_for_each(|it| tracker.unprotect(it))
            });
            self.protected.remove(watched);
        }
    }

    /// Visits the dirty parts of the blocks in `span` that hold pointers, and protects the pages
    /// that `spare` doesn't cover.
    ///
    /// A first scan only divides the span into stretches to protect and stretches to spare. A
    /// second scan of each stretch lists its dirty pages and, in the same step so that no write
    /// slips between, protects them.
    pub fn search(
        &mut self,
        units: &UnitPool,
        span: Span,
        spare: Spare,
        mut visit: impl FnMut(Block, Span),
    ) -> Result<DirtyPages, TrackingLost> {
        self.prepared = 0;
        let (tracker, protected) = (self.tracker.check()?, &mut self.protected);
        let (index, mut dirty) = (units.index, DirtyPages::default());
        let mut list = |stretch: Span, protect: bool| {
            tracker.scan(stretch, protect, |pages| {
                let touched = index.units(pages);
                dirty.faulted +=
                    pages.len() / PAGE * protected.count_in(touched.clone()) / touched.len();
                if protect {
                    protected.insert(touched);
                }
                for (block, part) in index.parts(pages) {
                    let Some(block) = block.filter(is_watched) else { continue };
                    dirty.rescanned +=
                        if block.entry().link.is_marked() { part.len() / PAGE } else { 0 };
                    visit(block, part);
                }
            })
        };
        let (mut guarded, mut spared_bytes, mut result) = (Span::sized(span.start, 0), 0, Ok(()));
        let mut list_up_to = |guarded: Span, end| {
            list(guarded, true).and_then(|()| list(Span::new(guarded.end, end), false))
        };
        tracker.scan(if spare == Spare::All { guarded } else { span }, false, |pages| {
            for (block, part) in index.parts(pages) {
                if block.filter(is_watched).is_none_or(|block| spare.covers(block)) {
                    spared_bytes += part.len();
                } else if std::mem::take(&mut spared_bytes) < WORTH_SPARING && !guarded.is_empty() {
                    guarded.end = part.end;
                } else {
                    result = result.and_then(|()| list_up_to(guarded, part.start));
                    guarded = part;
                }
            }
        })?;
        result.and_then(|()| list_up_to(guarded, span.end)).map(|()| dirty)
    }
}

/// Whether writes to the block matter. They don't if its objects are traced externally, because
/// every pause traces those anyway.
fn is_watched(block: &Block) -> bool {
    block.entry().kind.get().scan != Scan::TracedExternally
}

impl Spare {
    fn covers(self, block: Block) -> bool {
        match self {
            Self::All => true,
            Self::Young => block.entry().young.get(),
            Self::Garbage => {
                Self::Held.covers(block)
                    || Self::Young.covers(block) && !block.entry().link.is_marked()
            }
            Self::Held => block.holder.get() == Holder::Thread,
        }
    }
}
