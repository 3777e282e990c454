//! The stacks of threads and fibers.
//!
//! A stack that a thread is running on is scanned from its stack pointer. Nobody tells the
//! collector where a suspended stack's pointer is, so all the pages that it has used are scanned.

use super::stack_set::StackSet;
use super::{Missing, Origin, RootSink};
use crate::heap::{Index, Object, Scan};
use crate::os::{Address, PageMap, Span, checkers};
use crate::threads::Thread;
use std::sync::atomic::Ordering::Relaxed;

pub struct Stacks<'a> {
    pub threads: &'a [&'static Thread],
    /// The registered stacks.
    pub fibers: &'a StackSet,
    pub index: &'a Index,
    pub pages: &'a PageMap,
    /// A thread's own stack is scanned only up to the frame that called `gc_begin`.
    pub up_to_frame: bool,
    /// The cold stacks, which the [`StackWatch`](super::StackWatch) answers for, are left out.
    pub skip_cold: bool,
}

impl Stacks<'_> {
    pub fn scan(&self, sink: &mut dyn RootSink) -> Result<(), Missing> {
        for thread in self.threads {
            sink.origin(Origin::Stack(thread.id.get()));
            self.scan_thread(thread, sink)?;
        }
        if self.skip_cold {
            self.fibers.loose.values().for_each(|&stack| self.scan_fiber(stack, sink));
        } else {
            self.fibers.spans().for_each(|stack| self.scan_fiber(stack, sink));
        }
        Ok(())
    }

    fn scan_fiber(&self, stack: Span, sink: &mut dyn RootSink) {
        sink.origin(Origin::Fiber(stack));
        // The stack may itself be a collected object, and then its writes are tracked with the
        // heap's.
        sink.pointer(stack.start);
        let is_scanned =
            |it: Object| it.entry().kind.get().scan == Scan::Words && it.span().end >= stack.end;
        if self.skip_cold && self.index.find(stack.start).is_some_and(is_scanned) {
            return;
        }
        let runs_on = |thread: &&Thread| {
            stack.contains(thread.position.get().stack_pointer)
                && self.borrowed_stack(thread) == Some(stack)
        };
        if !self.threads.iter().any(runs_on) {
            self.pages.for_each_used_in_stack(stack, |part| self.scan_frames(part, sink));
        }
    }

    /// The signal stack or the fiber's stack that a thread runs on. Such a stack may be a local
    /// array on another stack, which is then a suspended one. So of those that hold the stack
    /// pointer, the smallest is the one in use.
    fn borrowed_stack(&self, thread: &Thread) -> Option<Span> {
        let position = thread.position.get();
        let stacks = position
            .alternate_stack
            .into_iter()
            .chain(self.fibers.overlapping(Span::sized(position.stack_pointer, 1)));
        stacks
            .filter(|stack| stack.contains(position.stack_pointer))
            .min_by_key(|stack| stack.len())
    }

    fn scan_thread(&self, thread: &Thread, sink: &mut dyn RootSink) -> Result<(), Missing> {
        let (position, mut home) = (thread.position.get(), thread.home.get());
        let (pointer, base) = (position.stack_pointer, Address(thread.stack_base.load(Relaxed)));
        if let Some(borrowed) = self.borrowed_stack(thread) {
            self.scan_frames(Span::new(pointer, borrowed.end), sink);
            let whole = without_thread_locals(thread, home.whole()?);
            self.pages.for_each_used_in_stack(whole, |part| self.scan_frames(part, sink));
        } else if base > pointer && home.reaches(base - 1)? == home.reaches(pointer)? {
            // The embedder answers for the thread's other stacks.
            self.scan_frames(Span::new(pointer, base), sink);
        } else if home.reaches(pointer)? {
            let live = without_thread_locals(thread, Span::new(pointer, home.top()));
            let frame = thread.frame.get().filter(|_| self.up_to_frame);
            let top = frame.and_then(|frame| frame.top(live)).unwrap_or(live.end);
            self.scan_frames(Span::new(pointer, top), sink);
        } else {
            return Err(Missing::Stack(thread.id.get()));
        }
        thread.home.set(home);
        Ok(())
    }

    /// Scans a readable part of a stack, and the frames that AddressSanitizer has moved off it. A
    /// fiber's frames may be on the fake stack of any thread that it has run on.
    fn scan_frames(&self, part: Span, sink: &mut dyn RootSink) {
        let fake_stacks = self.threads.iter().map(|thread| thread.position.get().fake_stack);
        // SAFETY: every thread stands still, so stacks and fake frames stay mapped.
        unsafe {
            sink.words(part);
            for fake_stack in fake_stacks.filter(|fake_stack| fake_stack.exists()) {
                checkers::for_each_word(part, |_, word| {
                    if let Some(frame) = fake_stack.frame_at(word) {
                        sink.words(frame);
                    }
                });
            }
        }
    }
}

/// Returns `stack` without the thread's variables, which glibc keeps at the top of the stack's
/// mapping. Those variables count as globals.
fn without_thread_locals(thread: &Thread, stack: Span) -> Span {
    let on_top = thread.block.exact_static_locals().filter(|locals| stack.contains(locals.start));
    on_top.map_or(stack, |locals| Span::new(stack.start, locals.start))
}
