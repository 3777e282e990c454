//! Each bug in `bugs.rs` is compiled into the copied code behind a switch, which this file holds.

use std::sync::OnceLock;

include!(concat!(env!("OUT_DIR"), "/bug.rs"));

static PLANTED: OnceLock<Bug> = OnceLock::new();

impl Bug {
    /// Turns the bug on for the rest of the process.
    pub(crate) fn plant(self) {
        PLANTED.set(self).expect("a process has one bug at most");
    }

    pub(crate) fn is_planted(self) -> bool {
        PLANTED.get() == Some(&self)
    }
}
