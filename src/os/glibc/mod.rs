//! All that relies on glibc's internals.

pub mod helper;
pub mod home_stack;
pub mod loader_lock;
pub mod thread_block;
