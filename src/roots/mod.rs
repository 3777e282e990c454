//! Where marking starts: stacks, globals, thread-locals and registered roots.
//!
//! Each source of roots is a type that hands its words to a [`RootSink`]: [`Registry`],
//! [`Globals`](globals::Globals), [`Stacks`](stacks::Stacks) and
//! [`FakeFrames`](fake_frames::FakeFrames). [`Roots::scan`] goes through them in order, while the
//! other threads are stopped and the loader is locked.

mod fake_frames;
mod globals;
mod missing;
mod registry;
mod scan;
mod sink;
mod stack_set;
mod stack_watch;
mod stacks;
mod statics;
mod stretches;

pub use missing::Missing;
pub use registry::{REGISTRY, Registry};
pub use scan::{Roots, Selection};
pub use sink::{Origin, RootSink};
pub use stack_set::StackId;
pub use stack_watch::{Purpose, Search, StackWatch};
pub use statics::{SegmentFilter, Statics};
