//! Finding everything that is reachable.
//!
//! A [`Marker`] takes tasks from its worklist, collects the words that point into the heap, marks
//! their objects, and adds tasks for those. A [`Team`] is the collecting thread's marker and any
//! helper threads, which trade tasks over a shared board.
//!
//! The invariant: a marked object has been scanned, or has a task waiting, or the `overflowed` flag
//! is up. In the last case the team scans every marked object again.

mod audit;
mod batch;
mod board;
mod chores;
mod displacements;
mod filter;
mod marker;
mod resolve;
mod scan;
mod task;
mod team;

pub use audit::audit;
pub use chores::Chores;
pub use displacements::DISPLACEMENTS;
pub use marker::{Marker, Rules};
pub use team::Team;
