//! System calls and `/proc`.

pub mod cgroup;
pub mod child;
pub mod clock;
pub mod descriptor;
pub mod fork_generation;
pub mod futex;
pub mod limits;
pub mod memory;
pub mod page_map;
pub mod pages;
mod proc_file;
pub mod report;
pub mod signal;
pub mod thread_id;
pub mod window;
pub mod write_tracker;
