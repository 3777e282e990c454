//! This module has the library's code for stopping threads, over a stand-in for a thread's record.

mod handshake {
    real!("threads/handshake.rs");
}
pub mod parking {
    real!("threads/parking.rs");
}
mod thread;
mod world {
    real!("threads/world.rs");
}

pub use thread::{Position, Thread, Vacancy};
pub use world::{Silent, World};
