//! When to collect, and in which way.
//!
//! The [`Pacer`] measures and asks the system. The [`Policy`](policy::Policy) inside it is arithmetic on those
//! measurements, and touches no heap.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`trigger`] | whether a collection is due now, and its plan |
//! | [`survey`], [`constraints`] | what the system allows; what the heap's contents allow |
//! | [`ceiling`] | how much memory the system has for the heap |
//! | [`admission`], [`reserve`] | whether a copy of the process may be made; whether it may stay |
//! | [`outside`], [`idleness`] | memory and descriptors outside the heap; collecting by the clock |
//! | [`summons`] | which allocation collects when memory outside the heap calls for it |
//! | [`shortage`] | what is known while allocations fail |
//! | [`policy`] | ties the next three together |
//! | [`model`] | what collecting costs, learnt from each collection's [`outcome`] |
//! | [`heap_sizer`] | how far the heap may grow |
//! | [`schedule`] | which [`plan`] is due at which size |
//! | [`mark_pacer`] | pacing one concurrent collection to its end |

pub mod admission;
mod ceiling;
mod constraints;
mod heap_sizer;
mod idleness;
mod mark_pacer;
mod model;
mod outcome;
mod outside;
mod plan;
mod policy;
#[cfg(test)]
mod replay;
mod reserve;
mod schedule;
mod shortage;
mod summons;
mod survey;
mod trigger;

pub use constraints::{Constraints, Deferrable, LinkUse};
pub use mark_pacer::{Dirty, MarkPacer, NextStep};
pub use outcome::Outcome;
pub use outside::{OWNERS_PER_LOOK, declare};
pub use plan::{Capabilities, Cause, FallbackReason, Marking, Plan, Scope, Way};
pub use reserve::Reserve;
pub use trigger::{Gauges, Pacer, disable, enable, is_disabled};
