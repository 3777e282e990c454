//! Tidemark: a conservative, non-moving mark-sweep garbage collector for C on AMD64 Linux.
//!
//! The modules, from the top down. Each imports only from those below it.
//!
//! | Module | Job |
//! | --- | --- |
//! | `api` | the C functions: check arguments, set `errno`, call down |
//! | `embed` | the same mechanisms for Rust, on which `boehm/` builds libgc's ABI |
//! | `inspect` | retention paths and heap snapshots |
//! | `collector` | regions, the collection cycle, pacing, finalizers and weak references |
//! | `profile` | call stacks of sampled objects, and pprof's format |
//! | `options` | the table of options |
//! | `mark` | worklists, the scan loop, parallel markers |
//! | `roots` | stacks, globals, thread-locals, registered roots |
//! | `threads` | who is in the heap; stopping and resuming them |
//! | `heap` | the allocation list, blocks, size classes, the index, dirty pages |
//! | `os` | memory, signals, the loader, write tracking, Valgrind and the sanitizer |
//!
//! To follow an allocation, start at `heap::allocate_fast`. To follow a collection, start at
//! `Cycle::step` in `collector/cycle/driver.rs`. `docs/architecture.md` has the whole picture.

// Some of the core serves only the C functions.
#![cfg_attr(not(feature = "c-api"), allow(dead_code, unused_imports))]

#[cfg(not(all(
    target_arch = "x86_64",
    target_os = "linux",
    target_env = "gnu",
    target_pointer_width = "64"
)))]
compile_error!("Tidemark runs only on AMD64 (x86-64) Linux with glibc");

#[cfg(feature = "c-api")]
mod api;
mod collector;
pub mod embed;
mod heap;
mod inspect;
mod mark;
mod options;
mod os;
mod profile;
mod roots;
mod threads;

#[cfg(feature = "c-api")]
pub use api::*;
