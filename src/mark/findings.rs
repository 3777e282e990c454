//! What a marker has to report. Each marker keeps its own findings, so that counting needs no
//! atomic operation. The collecting thread's marker absorbs those of the others when they rest.

use crate::heap::Tally;
use crate::os::{Address, MappedVec};

#[derive(Default)]
pub struct Findings {
    pub tally: Tally,
    /// A task was dropped for lack of memory.
    pub overflowed: bool,
    /// The marker has traced this many newly marked objects whose `trace` may read outside the
    /// heap.
    pub external_traces: usize,
    /// These objects of awaited entries have been marked.
    pub woken: MappedVec<Address>,
    /// Some objects are missing from `woken` for lack of memory.
    pub lost_woken: bool,
}

/// What has been marked in an awaited entry.
#[derive(Clone, Copy)]
pub enum Woken {
    Object(Address),
    /// Some object has been marked, but there was no memory to say which.
    Any,
}

impl Findings {
    pub fn absorb(&mut self, other: &mut Self) {
        self.tally += std::mem::take(&mut other.tally);
        self.overflowed |= std::mem::take(&mut other.overflowed);
        self.external_traces += std::mem::take(&mut other.external_traces);
        self.lost_woken |=
            std::mem::take(&mut other.lost_woken) | self.woken.extend(&other.woken).is_err();
        other.woken.truncate(0);
    }
}
