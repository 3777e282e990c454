//! Marking what dead objects with ordered finalizers point at, so that it has to wait its turn.
//!
//! The objects are taken one at a time, and the markers finish with each before the next. So an object
//! that turns out marked has been reached from itself. It lies in a cycle and will never be
//! finalized, and what has been marked from it is going to stay.

use super::table::Cursor;
use super::{Finalizers, Order};
use crate::collector::pacer::Scope;
use crate::heap::{Index, Sink};
use crate::mark::WorkerPool;
use crate::os::{Address, MappedVec, Span, checkers};

#[derive(Default)]
pub struct Ordering {
    cursor: Cursor,
    /// Dead objects from the latest step through the table, which wait for the current one.
    batch: MappedVec<(Address, Order)>,
    has_listed_all: bool,
    /// The object that the markers are following, and the bytes that had been marked before.
    current: Option<(Address, usize)>,
    pub any_last: bool,
    pub cyclic_bytes: usize,
}

/// Passes on the pointers to unmarked objects, except those into `ignored`.
struct Outward<'a> {
    ignored: Span,
    index: &'a Index,
    workers: &'a mut WorkerPool,
    any: bool,
}

impl Sink for Outward<'_> {
    #[inline]
    fn pointer(&mut self, pointer: Address) {
        if self.index.bounds().contains(pointer)
            && !self.ignored.contains(pointer)
            && !self.index.is_marked(pointer)
        {
            self.workers.leader.pointer(pointer);
            self.any = true;
        }
    }

    unsafe fn words(&mut self, span: Span) {
        // SAFETY: the caller's promise.
        unsafe {
            if checkers::under_memcheck() {
                checkers::for_each_word(span, |_, word| self.pointer(word));
            } else {
                let words = span.words().map(|slot| slot.load());
                words.filter(|word| !word.is_null()).for_each(|word| self.pointer(word));
            }
        }
    }
}

/// Gives the markers what an object points at, unless it is marked. Returns whether there was
/// anything to give.
fn mark_children(start: Address, order: Order, index: &Index, workers: &mut WorkerPool) -> bool {
    let Some(object) = index.find(start).filter(|object| !object.is_marked()) else { return false };
    let ignored = if order == Order::IgnoringSelf { object.span() } else { Span::default() };
    let mut outward = Outward { ignored, index, workers, any: false };
    index.visit_children(object, &mut outward);
    outward.any
}

impl Ordering {
    /// Takes a step, and returns whether it has come to the end. The markers have nothing left to do.
    pub fn step(
        &mut self,
        finalizers: &mut Finalizers,
        scope: Scope,
        workers: &mut WorkerPool,
        index: &Index,
    ) -> bool {
        let marked = workers.marked_bytes();
        if let Some((object, before)) = self.current.take().filter(|it| index.is_marked(it.0)) {
            self.cyclic_bytes += marked - before;
            finalizers.note_cycle(object);
        }
        while let Some((object, order)) = self.batch.pop() {
            if mark_children(object, order, index, workers) {
                self.current = Some((object, marked));
                return false;
            }
        }
        if self.has_listed_all {
            return true;
        }
        self.has_listed_all = finalizers.some_ordered(scope, &mut self.cursor, |object, order| {
            if index.is_marked(object) {
                return;
            }
            self.any_last |= order == Order::Last;
            // Without the memory to let an object wait its turn, a cycle may go unnoticed.
            let waits = self.current.is_some() && self.batch.push((object, order)).is_ok();
            if !waits && mark_children(object, order, index, workers) {
                self.current = Some((object, marked));
            }
        });
        false
    }
}
