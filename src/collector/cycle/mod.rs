//! The collection cycle. It alone works on all of a [`Region`](super::Region).
//!
//! [`steps`] reads as the steps of a collection, and [`background`] spreads them over many
//! allocations. [`stopping`] brackets a pause, [`conclusion`] follows the last one, and [`frozen`]
//! is a pause that only looks.

mod background;
mod conclusion;
mod frozen;
mod state;
mod steps;
mod stopping;

pub use frozen::{Frozen, with_frozen_heap};
pub use state::Cycle;
pub use steps::{collect, trim};
