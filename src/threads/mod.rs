//! Who is in the heap, and stopping and resuming them.
//!
//! Each thread that has used the heap has a [`Thread`] record. The [`World`] lists the records of
//! those that are in it now. A collector stops the others with a signal; [`handshake`] has the
//! states that they go through.

mod frame;
mod handshake;
pub mod parking;
mod thread;
mod world;

pub use frame::Frame;
pub use thread::{Pin, Position, Thread, Vacancy, set_exit_hook};
pub use world::{Silent, World};
