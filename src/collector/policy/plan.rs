//! What sort of collection to make.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// Marked objects stay marked, and only those on written pages are scanned.
    Minor,
    Full,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Allocation,
    /// The program allocates so little that the clock has asked.
    Time,
    /// Descriptors are running out, and can't wait for a concurrent collection.
    Descriptors,
    /// The program asked, and expects everything to be done on return.
    Request,
    /// An allocation has failed.
    Shortage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    pub scope: Scope,
    /// Marking may go on while the program runs.
    pub concurrent: bool,
    pub cause: Cause,
}

impl Cause {
    /// Whether the garbage has to be gone when the collection ends.
    pub fn is_urgent(self) -> bool {
        !matches!(self, Self::Allocation | Self::Time)
    }
}

impl Plan {
    pub const FULL: Self = Self { scope: Scope::Full, concurrent: false, cause: Cause::Allocation };
    pub const REQUESTED: Self = Self { cause: Cause::Request, ..Self::FULL };
    pub const LAST_RESORT: Self = Self { cause: Cause::Shortage, ..Self::FULL };
}
