//! The collection cycle, as one state machine.
//!
//! Read [`state`] for the states, [`driver`] for the loop that runs them, and [`steps`] for what
//! each does. The other modules do the work of a state, and mostly just say how far they got. Only
//! [`finish`] and [`revival`] ask for a transition themselves.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`machine`] | the one writer of the state |
//! | [`parts`], [`budget`] | what a step may touch, and for how long it may work |
//! | [`collection`] | what is known of the collection under way, whatever its state |
//! | [`pause`], [`roots`], [`abort`] | stopping the world; the roots; why either may fail |
//! | [`prepare`] | the state before marking |
//! | [`marking`] | the pauses that mark |
//! | [`concurrent`], [`dirty`], [`stacks`] | marking beside the program, with its writes tracked |
//! | [`forked`], [`copy_marker`], [`shared_buffer`] | marking in a copy of the process |
//! | [`finish`] | the start of the sweep, and what is learnt and reported |
//! | [`revival`] | answering the read barrier in each state |
//! | [`verify`], [`audit`] | the option `verify` |

mod abort;
mod audit;
mod budget;
mod collection;
mod concurrent;
mod copy_marker;
mod dirty;
mod driver;
mod finish;
mod forked;
mod machine;
mod marking;
mod parts;
mod pause;
mod prepare;
mod revival;
mod roots;
mod shared_buffer;
mod stacks;
mod state;
mod steps;
mod verify;

pub use abort::{AbortReason, Remedy};
pub use budget::Budget;
pub use driver::{Cycle, Interruption, Progress};
pub use parts::{Parts, rules};
pub use pause::{WorldStopped, stop_the_world};
pub use revival::{Fate, Read};
pub use roots::scan_roots;

#[cfg(test)]
mod tests;
