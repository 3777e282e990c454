//! One scan of the roots: which sources count, and in what order.

use super::fake_frames::FakeFrames;
use super::globals::Globals;
use super::stacks::Stacks;
use super::{Missing, Origin, Registry, RootSink};
use crate::heap::Heap;
use crate::os::glibc::thread_block;
use crate::os::{OutOfMemory, PageMap, checkers};
use crate::threads::Thread;

/// Which roots count, besides the registered ones.
#[derive(Clone, Copy)]
pub struct Selection {
    pub stacks: bool,
    /// Scan a thread's own stack only up to the frame that called `gc_begin`.
    pub up_to_frame: bool,
    pub globals: bool,
    /// Leave out the cold stacks, which the [`StackWatch`](super::StackWatch) answers for.
    pub skip_cold: bool,
}

pub struct Roots<'a> {
    pub threads: &'a [&'static Thread],
    pub registry: &'a Registry,
    pub heap: &'a Heap,
    pub selection: Selection,
}

impl Roots<'_> {
    /// Hands all roots to `sink`. Every thread's position must be up to date. Returns what finding
    /// the roots has cost besides scanning them, as bytes that could have been scanned instead.
    pub fn scan(&self, sink: &mut dyn RootSink) -> Result<usize, Missing> {
        if !thread_block::is_layout_known() {
            Err(Missing::ThreadLocals)
        } else if checkers::under_address_sanitizer()
            && self.selection.stacks
            && self.registry.may_have_fibers()
        {
            let mut frames = FakeFrames::new(sink);
            let cost = self.scan_sources(&mut frames)?;
            frames.scan(self.heap).map_err(|OutOfMemory| Missing::Memory)?;
            Ok(cost)
        } else {
            self.scan_sources(sink)
        }
    }

    fn scan_sources(&self, sink: &mut dyn RootSink) -> Result<usize, Missing> {
        let Self { threads, registry, heap, selection } = *self;
        // Visitors go first, because one may tell where a thread's stack ends.
        registry.scan(sink);
        sink.origin(Origin::Collector("a call in progress"));
        threads.iter().flat_map(|thread| thread.pinned()).for_each(|pin| sink.pointer(pin));
        let (pages, fibers) = (&PageMap::default(), &registry.stacks);
        if selection.globals {
            Globals { threads, statics: &registry.statics, fibers, pages }.scan(sink);
        }
        if selection.stacks {
            let Selection { up_to_frame, skip_cold, .. } = selection;
            let index = heap.index();
            Stacks { threads, fibers, index, pages, up_to_frame, skip_cold }.scan(sink)?;
        }
        Ok(pages.cost())
    }
}
