//! Who is in the heap, and stopping and resuming them.
//!
//! Each thread that has used the heap has a [`Thread`] record. The [`World`] lists the records of
//! those that are in it now. A collector stops the others with a signal; see [`parking`] for the
//! handshake.

pub mod parking;
mod thread;
mod world;

pub use thread::{Frame, Pin, Position, Thread, Vacancy, set_exit_hook};
pub use world::{Silent, World};
