//! How roots and `trace` callbacks hand pointers to whoever walks the heap.

use crate::os::{Address, Span};

/// Receives possible pointers. The marker is one sink; the heap inspector is another.
pub trait Sink {
    fn pointer(&mut self, pointer: Address);

    /// Takes each aligned word of `span` as a possible pointer.
    ///
    /// # Safety
    /// The span is readable.
    unsafe fn words(&mut self, span: Span);
}

/// What a callback gets: a sink behind a thin pointer, and what it is called for.
pub struct Visitor<'a> {
    pub sink: &'a mut dyn Sink,
    /// The usable size of the object being traced. Zero for roots.
    pub size: usize,
    /// The [`context`](super::Kind::context) of the traced object's kind.
    pub context: usize,
}

impl<'a> Visitor<'a> {
    pub fn for_roots(sink: &'a mut dyn Sink) -> Self {
        Self { sink, size: 0, context: 0 }
    }
}
