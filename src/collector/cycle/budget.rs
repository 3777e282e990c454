//! How much one step of a collection may do.

use crate::collector::pacer::MarkPacer;
use crate::collector::time::STEP;
use crate::os::{Address, MIB};
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Budget {
    pub amount: Amount,
    /// Where the caller has spilled its registers. A caller that hasn't can't make a pause.
    pub stack_pointer: Option<Address>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Amount {
    /// Nothing has a deadline, so the collection ends in this step.
    Unlimited,
    /// What a thread owes for allocating `bytes`, or its `idle` budget if that is more.
    Paced { bytes: usize, idle: Duration },
}

impl Budget {
    /// For finishing a collection that has had its last pause.
    pub const WITHOUT_PAUSES: Self = Self { amount: Amount::Unlimited, stack_pointer: None };

    pub fn unlimited(stack_pointer: Address) -> Self {
        Self { amount: Amount::Unlimited, stack_pointer: Some(stack_pointer) }
    }

    pub fn paced(bytes: usize, idle: Duration, stack_pointer: Address) -> Self {
        Self { amount: Amount::Paced { bytes, idle }, stack_pointer: Some(stack_pointer) }
    }

    /// The stack pointer for a pause.
    pub fn spill(self) -> Address {
        self.stack_pointer.expect("only a caller that has spilled its registers makes a pause")
    }
}

impl Amount {
    /// For work that comes in pieces of about one [`STEP`] each.
    pub fn pieces(self) -> usize {
        match self {
            Self::Unlimited => usize::MAX,
            Self::Paced { bytes, idle } => 1 + idle.div_duration_f64(STEP) as usize + bytes / MIB,
        }
    }

    /// For a pause, which the pacer would like to end after `limit`.
    pub fn limit(self, limit: Option<Duration>) -> Option<Duration> {
        limit.filter(|_| self != Self::Unlimited)
    }

    /// For work other than marking that begins now, and that can stop at any time.
    pub fn deadline(self, mark_pacer: &MarkPacer) -> Option<Instant> {
        match self {
            Self::Unlimited => None,
            Self::Paced { bytes, idle } => {
                Some(Instant::now() + mark_pacer.deferred_work_owed(bytes).max(idle))
            }
        }
    }
}
