//! Finding everything that is reachable.
//!
//! A [`Marker`] scans the memory of its tasks, collects the words that point into the heap as
//! [`candidates`], and notes their cells as *grey* in its [`worklist`]. When it runs out of tasks
//! it marks grey cells, which makes new tasks. A [`WorkerPool`] is the collecting thread's marker
//! and any helper threads, which trade tasks through the [`global_worklist`].
//!
//! The invariant: a marked object has been scanned, or has a task waiting, or the `overflowed` flag
//! is up. In the last case the worker pool scans every marked object again. What a scanned object
//! pointed at is marked, or is grey in some marker.

mod batch;
mod candidates;
mod chain;
mod displacements;
mod filter;
mod findings;
mod global_worklist;
mod greys;
mod marker;
mod page_jobs;
mod scan;
mod task;
mod worker_pool;
mod worklist;

pub use displacements::DISPLACEMENTS;
pub use findings::Woken;
pub use marker::{Marker, Rules};
pub use page_jobs::PageJobs;
pub use worker_pool::WorkerPool;
