//! Prefaulting and collapsing the heap's pages, which an idle helper thread does so that the
//! program needn't wait for it.
//!
//! A page job changes no contents and may fail or be dropped, so it needs no care about what
//! happens to the memory meanwhile.

use crate::os::Span;
use crate::os::memory::{self, HUGE_PAGE};

#[derive(Default)]
pub struct PageJobs {
    /// Pages that the heap is about to grow into. Their first touch is dear, above all in a VM.
    pub prefault: Span,
    /// Huge pages that write tracking may have split, which slows every access to them.
    pub collapse: Span,
}

pub struct PageJob(fn(Span), Span);

impl PageJobs {
    /// Takes a job for one huge page's worth of memory. The program touches new pages from below,
    /// so the jobs take them from above.
    pub fn next(&mut self) -> Option<PageJob> {
        [(memory::prefault as fn(Span), &mut self.prefault), (memory::collapse, &mut self.collapse)]
            .into_iter()
            .find(|(_, span)| !span.is_empty())
            .map(|(work, span)| {
                let page = Span::new((span.end - HUGE_PAGE).max(span.start), span.end);
                span.end = page.start;
                PageJob(work, page)
            })
    }
}

impl PageJob {
    pub fn run(self) {
        (self.0)(self.1);
    }
}
