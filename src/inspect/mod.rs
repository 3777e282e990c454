//! Retention paths and heap snapshots.
//!
//! Both stop the world and walk the [`graph`] breadth first from the [`roots`], along the same
//! [`edges`] that a marker would follow. The walk keeps its own notes in mapped memory and leaves
//! the marks alone, so it can happen in the middle of a collection, and costs nothing until it is
//! asked for. Whatever needs the loader or stdio waits until the world runs again.

mod edges;
mod graph;
mod on_signal;
mod output;
mod retention;
mod roots;
mod snapshot;
mod trie;

pub use on_signal::watch_for_signal;
pub use retention::Retention;
pub use snapshot::write_snapshot;

use crate::collector::Error;
use crate::os::OutOfMemory;
use std::io;

pub enum Failure {
    Heap(Error),
    Output(io::Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Heap(error)
    }
}

impl From<OutOfMemory> for Failure {
    fn from(error: OutOfMemory) -> Self {
        Self::Heap(error.into())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}
