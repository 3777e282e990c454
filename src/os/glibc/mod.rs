//! All that relies on glibc's internals. Each part checks what it assumes when the heap first
//! opens, and `make test-glibc` tries other versions.

pub mod helper;
pub mod home_stack;
pub mod loader_lock;
pub mod thread_block;
