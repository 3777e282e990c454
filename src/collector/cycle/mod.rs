//! The collection cycle.
//!
//! [`steps`] reads as the steps of a collection, and [`background`] spreads them over many
//! allocations.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`means`] | finding out which ways of marking the system allows |
//! | [`stopping`] | bracketing a pause, and what to do when one fails |
//! | [`rounds`] | marking beside the program, with its writes tracked |
//! | [`forked`], [`ledger`] | marking in a copy of the process |
//! | [`aftermath`] | what the last pause leaves to do while the program runs |
//! | [`conclusion`], [`log`] | the end of a collection |
//! | [`frozen`] | a pause that only looks |

mod aftermath;
mod background;
mod conclusion;
mod forked;
mod frozen;
mod ledger;
mod log;
mod means;
mod rounds;
mod state;
mod steps;
mod stopping;

pub use frozen::{Frozen, with_frozen_heap};
pub use means::Survey;
pub use state::Cycle;
pub use steps::{collect, trim};
