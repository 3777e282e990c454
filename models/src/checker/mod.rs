//! The checker gives the library's code what it expects of the processor and the kernel, in terms
//! that loom controls.
//!
//! A *model* is a small program with a few threads. [`explore`] runs it again and again, until it has
//! seen each order of the threads' steps and each stale value that a load may return. One such run
//! is an *execution*. All its threads are coroutines on one real thread.

pub mod atomic;
pub mod cell;
pub mod clock;
mod execution;
pub mod futex;
mod run;
pub mod signal;
pub mod thread;

pub use run::{DEADLOCK, assert_finds, assert_holds, explore};
