//! Many objects at once, for embedders that keep free lists of their own.

use crate::heap::{Cache, KindId, Request};
use crate::os::{Address, Span};
use crate::threads::Thread;

/// Yields new objects from a block that the thread already holds, and ends when that is used up.
pub struct SpareCells<'a> {
    cache: Option<&'a Cache>,
    request: Request,
    /// How many more may be taken from the thread's run.
    left: usize,
    /// Cells of `size` bytes that have been taken from it.
    taken: Span,
    size: usize,
}

impl Iterator for SpareCells<'_> {
    type Item = Address;

    #[inline(always)]
    fn next(&mut self) -> Option<Address> {
        if self.taken.is_empty() {
            let cells;
            (self.taken.start, self.size, cells) =
                self.cache?.allocate_many(self.request, self.left)?;
            (self.taken.end, self.left) = (self.taken.start + cells * self.size, self.left - cells);
        }
        let next = self.taken.start + self.size;
        Some(std::mem::replace(&mut self.taken.start, next))
    }
}

/// Runs `work` with up to `most` objects. It must be brief and make no other call into the collector.
/// No pause can begin meanwhile, so the objects need to be reachable only by the time it returns.
#[inline]
pub fn with_spare_cells<T>(
    kind: KindId,
    size: usize,
    most: usize,
    work: impl FnOnce(SpareCells<'_>) -> T,
) -> T {
    let (request, taken) = (Request::new(kind, size), Span::default());
    let cells = |cache| SpareCells { cache, request, left: most, taken, size: 0 };
    match Thread::current_on_fast_path() {
        Some(thread) => thread.uninterrupted(|| work(cells(Some(thread.cache())))),
        None => work(cells(None)),
    }
}
