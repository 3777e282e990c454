//! The writable data of every module, each thread's own variables, and the program's arguments and
//! environment.

use super::stack_set::StackSet;
use super::{Origin, RootSink, Statics};
use crate::os::glibc::home_stack::startup_vectors;
use crate::os::{MIB, PageMap, Span, WORD, environ, loader, pages};
use crate::threads::Thread;

/// In a segment of at least this size, only the pages in use are scanned. Such a segment is mostly
/// an array that may never have been touched. For a smaller one, asking the kernel which pages are
/// in use costs about as much as scanning them.
const SPARSE_SEGMENT: usize = 16 * MIB;

pub struct Globals<'a> {
    pub threads: &'a [&'static Thread],
    pub statics: &'a Statics,
    /// The registered stacks, some of which may lie among the globals.
    pub fibers: &'a StackSet,
    pub pages: &'a PageMap,
}

impl Globals<'_> {
    pub fn scan(&self, sink: &mut dyn RootSink) {
        for thread in self.threads {
            sink.origin(Origin::ThreadLocal(thread.id.get()));
            // SAFETY: a thread's static variables last as long as it does, and the rest is probed.
            thread.block.for_each_fixed_part(|span| unsafe { sink.words(span) });
        }
        sink.origin(Origin::Startup);
        // SAFETY: both functions probe the memory that they pass on.
        unsafe {
            pages::for_each_readable(startup_vectors(), |part| sink.words(part));
            environ::for_each_slot(|slot| sink.words(Span::sized(slot, WORD)));
        }
        loader::for_each_module(|module| {
            // The loader has nothing of the program's, and its timings can pass for pointers.
            if module.is_loader() {
                return;
            }
            sink.origin(Origin::Global);
            for data in module
                .writable_data()
                .filter(|&data| self.statics.is_wanted(module.name(), data))
                .flat_map(|data| self.statics.included_parts(data))
            {
                // A stack among the globals may have a guard page.
                let has_stack = self.fibers.overlapping(data).next().is_some();
                if has_stack || data.len() >= SPARSE_SEGMENT {
                    // SAFETY: the part has just been found readable.
                    self.pages.for_each_used(data, |part| unsafe { sink.words(part) });
                } else {
                    // SAFETY: the loader is locked, so the segment stays mapped.
                    unsafe { sink.words(data) };
                }
            }
            let Some((number, size)) = module.thread_locals() else { return };
            for thread in self.threads {
                sink.origin(Origin::ThreadLocal(thread.id.get()));
                // SAFETY: the span has been probed.
                thread.block.dynamic_locals(number, size, |span| unsafe { sink.words(span) });
            }
        });
    }
}
