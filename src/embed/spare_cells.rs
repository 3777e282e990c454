//! Many objects at once, for embedders that keep free lists of their own.

use crate::heap::{Cache, KindId, Request, allocate_fast};
use crate::os::Address;
use crate::threads::Thread;

/// Yields new objects from a block that the thread already holds, and ends when that is used up.
pub struct SpareCells<'a> {
    cache: Option<&'a Cache>,
    request: Request,
}

impl Iterator for SpareCells<'_> {
    type Item = Address;

    #[inline(always)]
    fn next(&mut self) -> Option<Address> {
        let Self { cache, request } = *self;
        allocate_fast(request.kind, request.size).or_else(|| cache?.allocate(request))
    }
}

/// Runs `work`, which must be brief and make no other call into the collector. No pause can begin
/// meanwhile, so the objects that it takes need to be reachable only by the time it returns.
#[inline]
pub fn with_spare_cells<T>(kind: KindId, size: usize, work: impl FnOnce(SpareCells<'_>) -> T) -> T {
    let request = Request::new(kind, size);
    match Thread::current_on_fast_path() {
        Some(thread) => {
            thread.uninterrupted(|| work(SpareCells { cache: Some(thread.cache()), request }))
        }
        None => work(SpareCells { cache: None, request }),
    }
}
