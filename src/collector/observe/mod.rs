//! What the collector tells of itself. Nothing here decides anything.

mod hooks;
mod log;
mod observer;
mod profile;
pub mod stats;
mod timeline;

pub use hooks::{Event, Hooks};
pub use observer::Observer;
pub use stats::Stat;
pub use timeline::Timeline;
