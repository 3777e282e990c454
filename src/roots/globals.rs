//! The writable data of every module, each thread's own variables, and the program's arguments and
//! environment.

use super::{Origin, RootSink, Roots};
use crate::os::glibc::home_stack::startup_vectors;
use crate::os::{MIB, PageMap, Span, WORD, environ, loader, pages};

/// A segment this large is mostly an array that may never have been touched. Asking the kernel
/// which pages are in use costs about as much as scanning them.
const SPARSE_SEGMENT: usize = 16 * MIB;

impl Roots<'_> {
    pub(super) fn scan_globals(&self, pages: &PageMap, sink: &mut dyn RootSink) {
        for thread in self.threads {
            sink.origin(Origin::ThreadLocal(thread.id.get()));
            // SAFETY: a thread's static variables last as long as it does, and the rest is probed.
            thread.block.for_each_fixed_part(|span| unsafe { sink.words(span) });
        }
        sink.origin(Origin::Startup);
        // SAFETY: both probe what they pass on.
        unsafe {
            pages::for_each_readable(startup_vectors(), |part| sink.words(part));
            environ::for_each_slot(|slot| sink.words(Span::sized(slot, WORD)));
        }
        loader::for_each_module(|module| {
            // It has nothing of the program's, and its timings can pass for pointers.
            if module.is_loader() {
                return;
            }
            sink.origin(Origin::Global);
            let statics = &self.registry.statics;
            for data in module
                .writable_data()
                .filter(|&data| statics.is_wanted(module.name(), data))
                .flat_map(|data| statics.included_parts(data))
            {
                // A stack among the globals may have a guard page.
                let has_stack = self.registry.stacks.overlapping(data).next().is_some();
                if has_stack || data.len() >= SPARSE_SEGMENT {
                    // SAFETY: the part has just been found readable.
                    pages.for_each_used(data, |part| unsafe { sink.words(part) });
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
