//! What an allocation asks for, in the form that every path of allocation takes.

use super::{GRANULE, KindId};

#[derive(Clone, Copy)]
pub struct Request {
    pub kind: KindId,
    pub size: usize,
    /// The alignment is a power of two, and at least `GRANULE`.
    pub alignment: usize,
}

impl Request {
    #[inline]
    pub fn new(kind: KindId, size: usize) -> Self {
        Self { kind, size, alignment: GRANULE }
    }
}
