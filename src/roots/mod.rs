//! Where marking starts: stacks, globals, thread-locals and registered roots.
//!
//! Everything here runs while the other threads are stopped and the loader is locked.

mod fake_frames;
mod globals;
mod registry;
mod stack_set;
mod stack_watch;
mod stacks;
mod statics;

pub use registry::{REGISTRY, Registry};
pub use stack_set::StackId;
pub use stack_watch::{Purpose, Search, StackWatch};
pub use statics::{SegmentFilter, Statics};

use crate::heap::{Heap, Sink};
use crate::os::glibc::thread_block;
use crate::os::pages::Refused;
use crate::os::{Address, PageMap, Span, ThreadId, checkers};
use crate::threads::Thread;
use std::fmt;

/// What kind of root the words that follow belong to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A thread's stack, with its saved registers at the low end.
    Stack(ThreadId),
    /// A registered stack that no thread is running on.
    Fiber(Span),
    ThreadLocal(ThreadId),
    Global,
    /// `argv`, `envp` or `environ`.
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

/// Which roots count, besides the registered ones.
#[derive(Clone, Copy)]
pub struct Selection {
    pub stacks: bool,
    /// Scan a thread's own stack only up to the frame that called `gc_begin`.
    pub up_to_frame: bool,
    pub globals: bool,
    /// Leave out the stacks that the watch answers for.
    pub skip_cold: bool,
}

/// Why the roots are incomplete.
pub enum Missing {
    /// This thread runs on a stack whose end nobody knows.
    Stack(ThreadId),
    /// The kernel won't say how far the main stack has grown.
    MainStack,
    ThreadLocals,
    Memory,
}

impl From<Refused> for Missing {
    fn from(_: Refused) -> Self {
        Self::MainStack
    }
}

impl fmt::Display for Missing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SO: &str = "so nothing can be collected";
        match self {
            Self::Stack(thread) => write!(
                out,
                "thread {thread} runs on a stack that isn't registered, {SO}: register the stack \
                 with gc_add_stack"
            ),
            Self::MainStack => write!(
                out,
                "the system calls msync and madvise are refused, {SO}: allow one of them"
            ),
            Self::ThreadLocals => {
                write!(out, "this C library keeps its threads' variables in an unknown way, {SO}")
            }
            Self::Memory => write!(out, "there is no memory to list the roots in, {SO}"),
        }
    }
}

pub struct Roots<'a> {
    pub threads: &'a [&'static Thread],
    pub registry: &'a Registry,
    pub heap: &'a Heap,
    pub selection: Selection,
}

impl Roots<'_> {
    /// Every thread's position is up to date. Returns what finding the roots has cost besides
    /// scanning them, as bytes that could have been scanned instead.
    pub fn scan(&self, sink: &mut dyn RootSink) -> Result<usize, Missing> {
        if !thread_block::is_layout_known() {
            Err(Missing::ThreadLocals)
        } else if checkers::under_address_sanitizer()
            && self.selection.stacks
            && self.registry.may_have_fibers()
        {
            self.scan_with_fake_frames(sink)
        } else {
            self.scan_sources(sink)
        }
    }

    fn scan_sources(&self, sink: &mut dyn RootSink) -> Result<usize, Missing> {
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
        Ok(pages.cost())
    }
}
