//! How much is in the heap.

/// What marking has found.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub objects: usize,
    pub bytes: usize,
    /// The part of `bytes` that holds no pointers.
    pub atomic_bytes: usize,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, more: Self) {
        self.objects += more.objects;
        self.bytes += more.bytes;
        self.atomic_bytes += more.atomic_bytes;
    }
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// As of the last collection, less what has been freed by hand since.
    pub live: Tally,
    /// Allocated since the last collection, less what has been freed by hand.
    pub young_bytes: usize,
    pub allocated_bytes: usize,
    pub freed_objects: usize,
    /// All that has ever been taken off `live` by hand.
    pub freed_live_bytes: usize,
    /// The objects whose `drop` has yet to run.
    pub droppable: usize,
}

impl Counts {
    /// `bytes` is negative when a thread hands back more cells than it has claimed lately.
    pub(super) fn count_allocation(&mut self, bytes: isize) {
        self.young_bytes = self.young_bytes.saturating_add_signed(bytes);
        self.allocated_bytes = self.allocated_bytes.saturating_add_signed(bytes);
    }
}
