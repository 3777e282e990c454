//! The locals of suspended fibers under AddressSanitizer.
//!
//! The sanitizer moves locals to a *fake stack*. A program that announces its switches gives each
//! fiber one of its own, and while a fiber is suspended no thread knows of it. But each live frame
//! is pointed at from the real stack or from saved registers, which lie in a root, in an object or
//! in another such frame.

use super::{Origin, RootSink};
use crate::heap::{Heap, Scan, Sink};
use crate::os::{Address, MappedVec, OutOfMemory, Span, checkers};

/// A sink that passes the other roots on, and notes the frames that they point at.
pub struct FakeFrames<'a> {
    sink: &'a mut dyn RootSink,
    /// The starts of the frames that have been found, in order of address.
    known: MappedVec<Address>,
    unscanned: MappedVec<Span>,
    status: Result<(), OutOfMemory>,
}

impl<'a> FakeFrames<'a> {
    pub fn new(sink: &'a mut dyn RootSink) -> Self {
        Self { sink, known: MappedVec::new(), unscanned: MappedVec::new(), status: Ok(()) }
    }

    /// Scans the frames that the roots so far, the heap's objects or other such frames point at.
    pub fn scan(mut self, heap: &Heap) -> Result<(), OutOfMemory> {
        for entry in heap.entries().filter(|entry| entry.kind.get().scan == Scan::Words) {
            for marked in [true, false] {
                // SAFETY: an object can be read.
                entry.for_each_object(marked, |object| unsafe { self.search(object.span()) });
            }
        }
        self.origin(Origin::Collector("a frame on one of AddressSanitizer's fake stacks"));
        while let Some(frame) = self.unscanned.pop() {
            // SAFETY: the frame has been probed, and every thread stands still.
            unsafe { self.words(frame) };
        }
        self.status
    }

    fn note(&mut self, word: Address) {
        let Some(frame) = checkers::instrumented_frame_at(word) else { return };
        if let Err(place) = self.known.binary_search(&frame.start) {
            let added = self.known.push(frame.start).map(|()| self.known[place..].rotate_right(1));
            self.status = self.status.and(added.and_then(|()| self.unscanned.push(frame)));
        }
    }

    /// # Safety
    /// The span is readable.
    unsafe fn search(&mut self, span: Span) {
        // SAFETY: the caller's promise.
        unsafe { checkers::for_each_word(span, |_, word| self.note(word)) }
    }
}

impl Sink for FakeFrames<'_> {
    fn pointer(&mut self, pointer: Address) {
        self.note(pointer);
        self.sink.pointer(pointer);
    }

    unsafe fn words(&mut self, span: Span) {
        // SAFETY: the caller's promise.
        unsafe {
            self.search(span);
            self.sink.words(span);
        }
    }
}

impl RootSink for FakeFrames<'_> {
    fn origin(&mut self, origin: Origin) {
        self.sink.origin(origin);
    }
}
