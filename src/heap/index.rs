//! From any word to its object, on either heap.

use super::malloc::MallocIndex;
use super::{BlockIndex, Entry, KindId, Object, Padding, Scan, Shape, Sink, Visitor};
use crate::os::{Address, Span, checkers};
use std::ptr::NonNull;

#[derive(Clone, Copy)]
enum Lookup {
    Blocks(BlockIndex),
    Malloc(NonNull<MallocIndex>),
}

/// A view of the heap that is good until the region ends. The block heap's index may be used at any
/// time. The index of `heap=list` may be used only under the heap's lock, or on behalf of its
/// holder.
#[derive(Clone, Copy)]
pub struct Index {
    lookup: Lookup,
    padding: Padding,
    unwatched: bool,
}

impl Index {
    pub(super) fn of_blocks(index: BlockIndex, padding: Padding) -> Self {
        Self {
            lookup: Lookup::Blocks(index),
            padding,
            unwatched: !index.verifies() && !checkers::under_memcheck(),
        }
    }

    pub(super) fn of_malloc(index: NonNull<MallocIndex>, padding: Padding) -> Self {
        Self { lookup: Lookup::Malloc(index), padding, unwatched: false }
    }

    #[inline]
    pub fn blocks(&self) -> Option<&BlockIndex> {
        match &self.lookup {
            Lookup::Blocks(index) => Some(index),
            Lookup::Malloc(_) => None,
        }
    }

    /// Whether this is the block heap's index, and neither `verify` nor Memcheck is looking on.
    #[inline]
    pub fn is_unwatched(&self) -> bool {
        self.unwatched
    }

    /// Whether a size leads to its cells by the rule that `gc.h` has compiled into programs.
    pub fn suits_inline_allocation(&self) -> bool {
        self.blocks().is_some() && self.padding == Padding::Auto
    }

    /// Returns a span outside which no word points at an object.
    #[inline]
    pub fn bounds(&self) -> Span {
        match self.lookup {
            Lookup::Blocks(index) => Span::sized(index.base, index.reach()),
            // SAFETY: the type's rule.
            Lookup::Malloc(index) => unsafe { index.as_ref() }.bounds,
        }
    }

    /// The allocated object that `address` points into.
    #[inline]
    pub fn find(&self, address: Address) -> Option<Object> {
        match &self.lookup {
            Lookup::Blocks(index) => index.find(address),
            // SAFETY: the type's rule.
            Lookup::Malloc(index) => unsafe { index.as_ref() }.find(address),
        }
    }

    /// A shortcut to [`Index::find`] for the start of a small object, which also gives the object's
    /// span. If it finds nothing, there may still be an object at `address`.
    #[inline(always)]
    pub fn cell_starting_at(&self, address: Address) -> Option<(Object, Span)> {
        let (block, cell, span, _) = self.blocks()?.cell_starting_at(address)?;
        Some((Object { entry: block.entry(), cell }, span))
    }

    /// Whether `address` points into a marked object. No entry may be released meanwhile.
    #[inline]
    pub fn is_marked(&self, address: Address) -> bool {
        match &self.lookup {
            Lookup::Blocks(index) => index.is_marked(address),
            Lookup::Malloc(_) => self.find(address).is_some_and(Object::is_marked),
        }
    }

    #[inline]
    pub(super) fn pad_from(&self, kind: KindId) -> usize {
        self.padding.starts_at(kind)
    }

    /// The object's size, less its spare byte.
    #[inline]
    pub fn usable_size(&self, Object { entry, .. }: Object) -> usize {
        let spare = entry.shape != Shape::Malloced && entry.size() > self.pad_from(entry.kind);
        entry.size() - usize::from(spare)
    }

    /// Hands `sink` everything that the object may point at. Threads must be stopped if its kind
    /// is [`Scan::TracedExternally`].
    #[inline]
    pub fn visit_children(&self, object: Object, sink: &mut dyn Sink) {
        let kind = object.entry.kind.get();
        match (kind.scan, kind.trace) {
            // SAFETY: an object can be read.
            (Scan::Words, _) => unsafe { sink.words(object.span()) },
            (Scan::Traced | Scan::TracedExternally, Some(trace)) => {
                let size = self.usable_size(object);
                let mut visitor = Visitor { sink, size, context: kind.context };
                // SAFETY: the program registered this callback for objects of this kind.
                unsafe { trace(object.start().as_ptr(), &mut visitor) }
            }
            _ => {}
        }
    }

    /// Sets whether markers are to report the entry's objects as they mark them. No marker may be
    /// running.
    pub fn set_awaited(&self, entry: Entry, awaited: bool) {
        if entry.awaited.replace(awaited) != awaited
            && let (Some(index), Some(block)) = (self.blocks(), entry.block())
            && entry.shape == Shape::Cells
        {
            index.publish(block);
        }
    }
}
