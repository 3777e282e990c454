//! Which threads are in the heap, and for how long a region stays open.
//!
//! [`members`] and [`results`] are the state. The rest are the ways in and out: [`calls`] of the
//! program's, threads that we [`spawn`] for it, and [`fork`].

mod calls;
mod fork;
pub(super) mod members;
mod results;
pub mod spawn;

pub use calls::{begin, detach, end};
