//! Bringing a thread to the heap's lock when memory or descriptors outside the heap call for a
//! collection.
//!
//! Only allocation collects, and the thread's next allocation would be the one right after it has
//! registered a finalizer. That is where a constructor is likeliest to hold a lock that its finalizers
//! want. So the thread first gets a *grace*: a random number of bytes, up to what it usually allocates
//! from one registration to the next. Then each byte is as likely to collect as any other.

use crate::os::KIB;

/// Allocation during a grace is slow, and one right after a registration is rare enough with this.
const LONGEST_GRACE: usize = 4 * KIB;
/// Adding this share of 2^32 again and again gives fractions that are spread evenly.
const GOLDEN_RATIO: u32 = 0x9E37_79B9;

#[derive(Default)]
pub struct Summons {
    /// All bytes that had been allocated at the last look outside.
    allocated_at_look: usize,
    /// Some thread has come to the lock by itself since then.
    was_visited: bool,
    fraction: u32,
}

/// What a look outside has found since the one before.
pub struct Look {
    /// No thread has come to the lock meanwhile, so a collection under way has stood still.
    pub is_neglected: bool,
    pub grace: usize,
}

impl Summons {
    pub fn note_visit(&mut self) {
        self.was_visited = true;
    }

    /// Follows this many `calls` that have added to what objects own, such as registrations.
    pub fn look(&mut self, allocated: usize, calls: usize) -> Look {
        let before = std::mem::replace(&mut self.allocated_at_look, allocated);
        let period = (allocated.saturating_sub(before) / calls).min(LONGEST_GRACE);
        self.fraction = self.fraction.wrapping_add(GOLDEN_RATIO);
        Look {
            is_neglected: !std::mem::take(&mut self.was_visited),
            grace: (period * self.fraction as usize) >> u32::BITS,
        }
    }
}
