//! How much more memory the process can have now.

use super::proc_file::{self, number};
use crate::os::KIB;

/// The value of `vm.overcommit_memory` at which the kernel refuses to promise more than it has.
const STRICT: usize = 2;

/// What one source of limits allows, or all of them together. Each figure is in bytes, and is
/// `usize::MAX` where nothing limits it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headroom {
    /// The most that the process could have if it were alone.
    pub limit: usize,
    /// What is unused now, or holds only caches that the kernel can reclaim.
    pub free: usize,
    /// How much can be swapped out besides.
    pub swap: usize,
    /// Every source could be read. Otherwise less may be allowed than the figures say.
    pub is_certain: bool,
}

impl Headroom {
    pub const UNLIMITED: Self =
        Self { limit: usize::MAX, free: usize::MAX, swap: usize::MAX, is_certain: true };

    /// What two sources allow together.
    pub fn min(self, other: Self) -> Self {
        Self {
            limit: self.limit.min(other.limit),
            free: self.free.min(other.free),
            swap: self.swap.min(other.swap),
            is_certain: self.is_certain && other.is_certain,
        }
    }

    /// What the machine has left.
    pub(super) fn of_machine() -> Option<Self> {
        let figures = proc_file::read(format_args!("/proc/meminfo"))?;
        let bytes = |label| number(&figures, label)?.checked_mul(KIB);
        let (free, swap) = (bytes("MemAvailable:")?, bytes("SwapFree:")?);
        let uncommitted = match is_overcommit_strict() {
            Some(true) => bytes("CommitLimit:")?.saturating_sub(bytes("Committed_AS:")?),
            _ => usize::MAX,
        };
        let swap = swap.min(uncommitted.saturating_sub(free));
        Some(Self { free: free.min(uncommitted), swap, ..Self::UNLIMITED })
    }
}

/// Whether all private memory is charged in full to the machine's commit limit.
pub(super) fn is_overcommit_strict() -> Option<bool> {
    Some(proc_file::read_number(format_args!("/proc/sys/vm/overcommit_memory"))? == STRICT)
}
