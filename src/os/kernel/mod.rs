//! System calls and `/proc`.

mod cgroup;
pub mod child;
pub mod clock;
pub mod descriptor;
pub mod fork_generation;
pub mod fork_hazard;
pub mod futex;
pub mod headroom;
mod inheritance;
pub mod limits;
mod maps;
pub mod memory;
pub mod page_map;
pub mod pages;
mod proc_file;
pub mod report;
pub mod signal;
pub mod thread_id;
mod version;
pub mod window;
pub mod write_tracker;
