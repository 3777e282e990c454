//! What the program's calls do once they leave the fast path. Each takes the heap's lock, and asks
//! the parts of the region for what it needs. None of them has any state.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`regions`], [`spawn`], [`fork`] | entering and leaving the heap |
//! | [`allocation`], [`pacing`] | allocating, and the collection work that goes with it |
//! | [`recovery`] | getting memory back when an allocation has failed |
//! | [`by_hand`], [`objects`] | freeing, resizing and asking about objects |
//! | [`weak`], [`finalization`] | making and reading weak references; setting and running finalizers |
//! | [`collection`], [`settings`] | collecting on request; options, and holding collections back |
//! | [`frozen`], [`profiling`] | looking at the heap |

pub mod allocation;
pub mod by_hand;
pub mod collection;
pub mod finalization;
mod fork;
pub mod frozen;
pub mod objects;
pub mod pacing;
pub mod profiling;
mod recovery;
pub mod regions;
pub mod settings;
pub mod spawn;
pub mod weak;
