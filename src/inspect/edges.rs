//! The edges that lead from one object to others: its words, what its `trace` callback reports, and
//! what finalizers and ephemerons attach to it.

use crate::collector::Scope;
use crate::collector::calls::frozen::Frozen;
use crate::collector::references::ephemerons;
use crate::heap::{Index, KindId, Object, Sink};
use crate::mark::DISPLACEMENTS;
use crate::os::{Address, MappedVec, OutOfMemory, Span, checkers};

#[derive(Clone, Copy)]
pub enum Via {
    /// The pointer is the holder's word at this offset.
    Word(usize),
    /// The pointer comes from the holder's `trace`, which doesn't say where it is kept.
    Trace,
    FinalizerData,
    /// The holder is an ephemeron, and the target is its value. `key` is null if the key lies
    /// outside the heap.
    Value {
        key: Address,
    },
    /// The holder is the key of this ephemeron, and the target is the ephemeron's value.
    ValueOf {
        ephemeron: Address,
    },
    /// The holder is a weak reference or an ephemeron. This edge keeps nothing alive.
    Key,
}

impl Via {
    /// The other object that has to live for the edge to count.
    pub fn condition(self) -> Option<Address> {
        match self {
            Self::Value { key: other } | Self::ValueOf { ephemeron: other } => {
                (!other.is_null()).then_some(other)
            }
            _ => None,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub via: Via,
    pub pointer: Address,
    /// The start of the object that `pointer` points into.
    pub target: Address,
}

pub struct Edges {
    pub index: Index,
    interior: bool,
    /// The edges that the collector keeps in tables, sorted by holder.
    attached: MappedVec<(Address, Edge)>,
}

impl Edges {
    pub fn new(heap: &Frozen<'_>) -> Result<Self, OutOfMemory> {
        let (index, mut attached, mut result) = (*heap.index(), MappedVec::new(), Ok(()));
        heap.references().for_each_dependent(Scope::Full, &mut |dependent| {
            let ([owner, key], pointer) = (dependent.needs, dependent.pointer);
            let Some(target) = index.find(pointer).map(Object::start) else { return };
            let mut add = |holder, via| {
                result =
                    result.and_then(|()| attached.push((holder, Edge { via, pointer, target })));
            };
            let is_weak = index.find(owner).is_some_and(|owner| owner.entry().kind == KindId::WEAK);
            // SAFETY: objects of that kind are ephemerons.
            let is_value = is_weak && unsafe { ephemerons::value(owner) } == pointer;
            add(owner, if is_value { Via::Value { key } } else { Via::FinalizerData });
            if !key.is_null() {
                add(key, Via::ValueOf { ephemeron: owner });
            }
        });
        attached.sort_unstable_by_key(|&(holder, _)| holder);
        result.map(|()| Self { index, interior: heap.rules().interior, attached })
    }

    pub fn for_each(&self, holder: Object, visit: impl FnMut(Edge)) {
        let start = holder.start();
        let mut sink = Children { edges: self, holder: holder.span(), visit };
        self.index.visit_children(holder, &mut sink);
        if holder.entry().kind == KindId::WEAK {
            // SAFETY: objects of that kind are ephemerons.
            sink.offer(Via::Key, unsafe { ephemerons::key(start) });
        }
        if holder.entry().attached.get() {
            let first = self.attached.partition_point(|&(holder, _)| holder < start);
            let own = self.attached[first..].iter().take_while(|&&(holder, _)| holder == start);
            own.for_each(|&(_, edge)| (sink.visit)(edge));
        }
    }
}

/// The offset of the first word of `holder` in `part` that equals `pointer`. This is how the place
/// of a traced pointer is found, unless it is tagged or kept in a side buffer.
pub fn offset_of(pointer: Address, holder: Object, part: Span) -> Option<usize> {
    let mut offset = None;
    // SAFETY: an object can be read.
    unsafe {
        checkers::for_each_word(part.intersect(holder.span()), |slot, word| {
            offset = offset.or((word == pointer).then(|| slot - holder.start()));
        });
    }
    offset
}

struct Children<'a, F> {
    edges: &'a Edges,
    holder: Span,
    visit: F,
}

impl<F: FnMut(Edge)> Children<'_, F> {
    #[inline]
    fn offer(&mut self, via: Via, pointer: Address) {
        if let Some(target) = self.edges.index.find(pointer).map(Object::start)
            && (self.edges.interior || DISPLACEMENTS.allow(pointer - target))
        {
            (self.visit)(Edge { via, pointer, target });
        }
    }
}

impl<F: FnMut(Edge)> Sink for Children<'_, F> {
    fn pointer(&mut self, pointer: Address) {
        self.offer(Via::Trace, pointer);
    }

    unsafe fn words(&mut self, span: Span) {
        let own = self.holder;
        let visit = |slot, word| {
            let via = if own.contains(slot) { Via::Word(slot - own.start) } else { Via::Trace };
            self.offer(via, word);
        };
        // SAFETY: the caller's promise.
        unsafe { checkers::for_each_word(span, visit) }
    }
}
