//! How roots are handed over: as words, after a note of where they come from. A marker ignores the
//! notes, and the heap inspector keeps them.

use crate::heap::Sink;
use crate::os::{Address, Span, ThreadId};

/// What kind of root the words that follow belong to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A thread's stack, with its saved registers at the low end.
    Stack(ThreadId),
    /// A registered stack that no thread is running on.
    Fiber(Span),
    ThreadLocal(ThreadId),
    Global,
    /// The words are in `argv`, `envp` or `environ`.
    Startup,
    /// A variable given to `gc_add_root`, or a range given to `gc_add_root_range`.
    Registered(Span),
    /// A root visitor, by its function's address.
    Visitor(Address),
    /// Something that the collector holds for the program, in words fit to print.
    Collector(&'static str),
}

pub trait RootSink: Sink {
    fn origin(&mut self, _: Origin) {}
}
