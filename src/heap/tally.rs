//! A number of objects and their size, as marking adds them up.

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
