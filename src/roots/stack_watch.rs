//! Keeping many suspended stacks out of the pauses.
//!
//! The stacks' pages are tracked like the heap's. A *search* goes through the stacks while the
//! program runs, and scans their dirty pages. Even asking about all of the stacks takes too long
//! for a pause, so the last pause leaves them out, and one more search checks that none had
//! changed. The few that change often are set loose, which means that every pause scans them.
//!
//! A stack has changed if one of its pages is dirty, or if it has lost pages, because those may
//! have been written first.

use super::stack_set::{Stack, StackSet};
use super::stretches::{Spans, Untracked};
use crate::heap::{Heap, Sink};
use crate::os::pages::copy_safely;
use crate::os::{
    Address, KIB, MappedVec, PAGE, Pages, Span, ThreadId, Tracker, TrackingLost, WORD,
};

/// Stacks are watched only if there are at least this many. A pause scans fewer in no time.
const WATCHED_FROM: usize = 64;
/// One step asks the kernel about up to this many neighbouring stacks, with at most [`WIDEST_GAP`]
/// bytes between each two.
const STACKS_PER_STEP: usize = 32;
const WIDEST_GAP: usize = 64 * KIB;
/// At most this many stacks are set loose for changing often. A pause can scan so many in about a
/// millisecond.
const MOST_HOT: usize = 256;

/// What a search is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// The search is the first of a full collection, and scans every page.
    Everything,
    Changes,
    /// The search follows a pause or lies in one, so the loose stacks have been scanned.
    Check,
}

pub struct Search {
    purpose: Purpose,
    next: Option<Address>,
    escapes: usize,
    /// A cold stack had changed.
    pub found_change: bool,
    /// A cold stack had changed, and there was no room for it among the hot ones.
    pub too_busy: bool,
}

#[derive(Default)]
pub struct StackWatch {
    /// This buffer holds a copy of one page.
    buffer: MappedVec<Address>,
    hot: usize,
    /// The stacks that the searches have set loose or made cold. They wait here until
    /// [`StackWatch::sort_out`] tells the set.
    moved: MappedVec<Address>,
    /// Stacks can't be read while the program runs, because the kernel refuses to copy them or
    /// there is no memory for the buffer.
    refused: bool,
}

/// What a step has learnt of a stack.
#[derive(Clone, Copy, Default)]
struct Finding {
    bytes: usize,
    dirty: bool,
    unfit: bool,
}

impl Search {
    pub fn new(purpose: Purpose, stacks: &StackSet) -> Self {
        Self {
            purpose,
            next: Some(Address::NULL),
            escapes: stacks.escapes,
            found_change: false,
            too_busy: false,
        }
    }

    pub fn is_over(&self) -> bool {
        self.next.is_none()
    }

    pub fn was_for(&self, purpose: Purpose) -> bool {
        self.is_over() && self.purpose == purpose
    }

    /// Whether each cold stack has been scanned whole since the marks were last cleared.
    pub fn has_seen_everything(&self) -> bool {
        self.is_over() || self.purpose != Purpose::Everything
    }

    /// Whether every stack that was cold when the search began is known not to have changed.
    pub fn confirms(&self, stacks: &StackSet) -> bool {
        self.is_over() && !self.found_change && self.escapes == stacks.escapes
    }
}

impl StackWatch {
    pub fn is_worthwhile(&mut self, stacks: &StackSet, heap: &Heap) -> bool {
        if stacks.len() >= WATCHED_FROM && self.buffer.is_empty() && !self.refused {
            self.refused = (0..PAGE / WORD).any(|_| self.buffer.push(Address::NULL).is_err())
                || copy_safely(Address::of(&*self), &mut [Address::NULL], ThreadId::current())
                    .is_err();
        }
        stacks.len() >= WATCHED_FROM
            && !self.refused
            && stacks.stretches.borrow_mut().open(heap).is_ok()
    }

    /// Takes one step of a search, and returns the bytes that it has scanned. Calls no `malloc`.
    pub fn step(
        &mut self,
        search: &mut Search,
        stacks: &StackSet,
        heap: &Heap,
        sink: &mut dyn Sink,
    ) -> Result<usize, TrackingLost> {
        let (Some(from), mut stretches) = (search.next, stacks.stretches.borrow_mut()) else {
            return Ok(0);
        };
        let (tracker, stretches) = stretches.open(heap)?;
        if search.purpose == Purpose::Everything && from.is_null() {
            self.hot = 0;
        }
        self.moved.reserve(STACKS_PER_STEP).map_err(|_| TrackingLost)?;
        let (mut batch, mut hull) = ([None::<&Stack>; STACKS_PER_STEP], Span::default());
        let mut rest = stacks.all.range(from..).map(|(_, stack)| stack).peekable();
        for place in &mut batch {
            let is_near =
                |stack: &&Stack| hull.is_empty() || stack.span.start <= hull.end + WIDEST_GAP;
            let Some(stack) = rest.next_if(is_near) else { break };
            stack.hot.set(stack.hot.get() && search.purpose != Purpose::Everything);
            let adoptable = search.purpose != Purpose::Check
                && !stack.hot.get()
                && stack.span.intersect(heap.index().bounds()).is_empty();
            if stack.cold.get().is_some() || adoptable {
                let pages = stack.span.widen_to(PAGE);
                hull = Span::new(
                    if hull.is_empty() { pages.start } else { hull.start },
                    pages.end.max(hull.end),
                );
                *place = Some(stack);
            }
        }
        search.next = rest.peek().map(|stack| stack.span.start);

        let (mut findings, mut scanned, this) =
            ([Finding::default(); STACKS_PER_STEP], 0, ThreadId::current());
        let mut protector = Protector { tracker, stretches, hull, tracking: None };
        tracker.list(hull, |pages| {
            for (stack, finding) in batch.iter().zip(&mut findings) {
                let Some(stack) = stack else { continue };
                let span = pages.span.intersect(stack.span.widen_to(PAGE));
                if !span.is_empty() {
                    finding.note(Pages { span, ..pages }, &mut protector);
                    if pages.dirty
                        || stack.cold.get().is_none()
                        || search.purpose == Purpose::Everything
                    {
                        self.scan(span, this, sink);
                        scanned += span.len();
                    }
                }
            }
        })?;
        if self.refused {
            return Err(TrackingLost);
        }
        for (stack, finding) in batch.iter().zip(findings) {
            if let Some(stack) = stack {
                self.conclude(search, stack, finding);
            }
        }
        Ok(scanned)
    }

    /// Scans a copy of each page of `span`. Whole pages are scanned, because a neighbouring stack
    /// that shares a page relies on that.
    fn scan(&mut self, span: Span, this: ThreadId, sink: &mut dyn Sink) {
        for page in span.chunks(PAGE) {
            match copy_safely(page.start, &mut self.buffer, this) {
                // SAFETY: the buffer is ours.
                Ok(true) => unsafe {
                    sink.words(Span::sized(Address::of(self.buffer.as_ptr()), PAGE))
                },
                Ok(false) => {}
                Err(_) => self.refused = true,
            }
        }
    }

    fn conclude(&mut self, search: &mut Search, stack: &Stack, finding: Finding) {
        let was_cold =
            stack.cold.replace(Some(finding.bytes).filter(|&bytes| bytes > 0 && !finding.unfit));
        let changed =
            was_cold.is_some_and(|bytes| finding.dirty || finding.unfit || bytes != finding.bytes);
        search.found_change |= changed;
        if changed && search.purpose != Purpose::Everything {
            search.too_busy |= self.hot == MOST_HOT;
            if self.hot < MOST_HOT {
                self.hot += 1;
                stack.hot.set(true);
                stack.cold.set(None);
            }
        }
        if was_cold.is_some() != stack.cold.get().is_some() {
            self.moved.push(stack.span.start).expect("there is room");
        }
    }

    /// Brings the list of loose stacks up to date. A call has to precede each pause. Calls
    /// `malloc`.
    pub fn sort_out(&mut self, stacks: &mut StackSet) {
        while let Some(start) = self.moved.pop() {
            match stacks.all.get(&start) {
                Some(stack) if stack.cold.get().is_none() => {
                    _ = stacks.loose.insert(start, stack.span)
                }
                _ => _ = stacks.loose.remove(&start),
            }
        }
    }
}

impl Finding {
    /// Adds some of the stack's pages to the finding, and protects them if they are dirty. The
    /// caller must read the pages only afterwards.
    fn note(&mut self, pages: Pages, protector: &mut Protector<'_>) {
        self.bytes += pages.span.len();
        self.dirty |= pages.dirty;
        self.unfit |= !pages.anonymous || pages.dirty && protector.protect(pages).is_err();
    }
}

/// Protects pages during one step.
struct Protector<'a> {
    tracker: Tracker<'a>,
    stretches: &'a mut Spans,
    /// The step's stacks and the gaps between them. All of that is tracked at once, when the first
    /// page needs it, and `tracking` keeps the outcome.
    hull: Span,
    tracking: Option<Result<(), Untracked>>,
}

impl Protector<'_> {
    fn protect(&mut self, pages: Pages) -> Result<(), Untracked> {
        if !pages.registered || !self.stretches.cover(pages.span) {
            (*self.tracking.get_or_insert_with(|| self.stretches.track(self.tracker, self.hull)))?;
        }
        self.tracker.protect(pages.span).map_err(|TrackingLost| Untracked)
    }
}
