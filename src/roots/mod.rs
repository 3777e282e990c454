//! Where marking starts: stacks, globals, thread-locals and registered roots.
//!
//! Everything here runs while the other threads are stopped and the loader is locked.

mod globals;
mod registry;
mod stacks;

pub use registry::{REGISTRY, Registry, StackId};

use crate::heap::Sink;
use crate::os::pages::PageMap;
use crate::os::{Address, Span, ThreadId};
use crate::threads::Thread;

/// What kind of root the words that follow belong to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A thread's stack, with its saved registers at the low end.
    Stack(ThreadId),
    /// A registered stack that no thread is running on.
    Fiber(Span),
    ThreadLocal(ThreadId),
    Global,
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

/// Which roots count, besides the registered ones.
#[derive(Clone, Copy)]
pub struct Selection {
    pub stacks: bool,
    /// Scan a thread's own stack only up to the frame that called `gc_begin`.
    pub up_to_frame: bool,
    pub globals: bool,
}

/// This thread runs on a stack whose end nobody knows, so the roots are incomplete.
pub struct UnknownStack(pub ThreadId);

pub struct Roots<'a> {
    pub threads: &'a [&'static Thread],
    pub registry: &'a Registry,
    pub selection: Selection,
}

impl Roots<'_> {
    /// Every thread's position is up to date.
    pub fn scan(&self, sink: &mut dyn RootSink) -> Result<(), UnknownStack> {
        // Visitors go first, because one may tell where a thread's stack ends.
        self.registry.scan(sink);
        sink.origin(Origin::Collector("a call in progress"));
        self.threads.iter().flat_map(|thread| thread.pinned()).for_each(|pin| sink.pointer(pin));
        let pages = PageMap::default();
        if self.selection.globals {
            self.scan_globals(&pages, sink);
        }
        if self.selection.stacks {
            self.scan_stacks(&pages, sink)?;
        }
        Ok(())
    }
}
