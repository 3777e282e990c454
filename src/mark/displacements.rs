//! The offsets into an object at which a pointer counts, for an embedder that has turned interior
//! pointers off. The rule covers pointers in the heap; a root counts wherever it points.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

const BITS: usize = u64::BITS as usize;

pub static DISPLACEMENTS: Displacements = Displacements([const { AtomicU64::new(0) }; 64]);

pub struct Displacements([AtomicU64; 64]);

impl Displacements {
    /// Returns false if the offset is 4096 or more.
    pub fn add(&self, offset: usize) -> bool {
        self.0.get(offset / BITS).map(|word| word.fetch_or(1 << (offset % BITS), Relaxed)).is_some()
    }

    #[inline]
    pub fn allow(&self, offset: usize) -> bool {
        let has = |word: &AtomicU64| word.load(Relaxed) >> (offset % BITS) & 1 != 0;
        offset == 0 || self.0.get(offset / BITS).is_some_and(has)
    }
}
