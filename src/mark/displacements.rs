//! The offsets into an object at which a pointer counts, for an embedder that has turned interior
//! pointers off. The rule covers pointers in the heap; a root counts wherever it points.

use crate::heap::has;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

const BITS: usize = u64::BITS as usize;

/// The registered displacements. Offset 0 always counts.
pub static DISPLACEMENTS: Displacements = {
    let mut words = [const { AtomicU64::new(0) }; 64];
    words[0] = AtomicU64::new(1);
    Displacements(words)
};

pub struct Displacements([AtomicU64; 64]);

impl Displacements {
    /// Registers an offset. Returns false, and does nothing, if the offset is 4096 or more.
    pub fn add(&self, offset: usize) -> bool {
        self.0.get(offset / BITS).map(|word| word.fetch_or(1 << (offset % BITS), Relaxed)).is_some()
    }

    #[inline(always)]
    pub fn allow(&self, offset: usize) -> bool {
        self.0.get(offset / BITS).is_some_and(|word| has(word.load(Relaxed), offset))
    }
}
