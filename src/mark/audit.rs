//! The double check of `verify`: a fresh trace that shares no code with the markers.
//!
//! The pause has just marked from all roots. If, in addition, no marked object points at an
//! unmarked one, then the marks cover everything that a full trace from those roots would reach.

use super::{DISPLACEMENTS, Rules};
use crate::heap::{Heap, Index, Object, Sink};
use crate::os::{Address, Span, checkers};

struct Audit<'a> {
    index: &'a Index,
    rules: Rules,
    missed: Option<Object>,
}

impl Sink for Audit<'_> {
    fn pointer(&mut self, pointer: Address) {
        // A word that pointed here before the object came is a coincidence, not a reference.
        let stale = || self.index.blocks().is_some_and(|index| index.was_dangling(pointer));
        if let Some(object) = self.index.find(pointer)
            && !object.is_marked()
            && (self.rules.interior || DISPLACEMENTS.allow(pointer - object.start()))
            && !stale()
        {
            self.missed = Some(object);
        }
    }

    unsafe fn words(&mut self, span: Span) {
        // SAFETY: the caller's promise.
        unsafe { checkers::for_each_word(span, |_, word| self.pointer(word)) }
    }
}

/// Returns a marked object and an unmarked one that it points at. The world is stopped.
pub fn audit(heap: &Heap, rules: Rules) -> Option<(Object, Object)> {
    let (mut audit, mut fault) = (Audit { index: heap.index(), rules, missed: None }, None);
    // A fiber's stack may be an object, and then these very frames are in it.
    let own_stack = heap.index().find(Address::of(&audit));
    for entry in heap.entries() {
        entry.for_each_object(true, |holder| {
            if Some(holder) != own_stack {
                heap.index().visit_children(holder, &mut audit);
            }
            fault = fault.or(audit.missed.map(|missed| (holder, missed)));
        });
    }
    fault
}
