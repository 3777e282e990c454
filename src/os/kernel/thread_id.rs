//! A thread as the kernel knows it.

use super::proc_file;
use libc::c_int;
use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ThreadId(pub i32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Undelivered {
    Gone,
    Refused,
}

impl ThreadId {
    pub fn current() -> Self {
        // SAFETY: the call has no arguments.
        Self(unsafe { libc::syscall(libc::SYS_gettid) } as i32)
    }

    /// The thread that a process starts with, also one that was made by `fork`.
    pub fn first() -> Self {
        Self(std::process::id() as i32)
    }

    pub fn is_first(self) -> bool {
        self == Self::first()
    }

    /// Sends a signal to the thread. Signal 0 only asks whether the thread is there.
    pub fn send(self, signal: c_int) -> Result<(), Undelivered> {
        // SAFETY: the call takes only numbers.
        match unsafe { libc::syscall(libc::SYS_tgkill, std::process::id(), self.0, signal) } {
            0 => Ok(()),
            _ if self.0 == 0 || crate::os::errno() == libc::ESRCH => Err(Undelivered::Gone),
            _ => Err(Undelivered::Refused),
        }
    }

    pub fn is_gone(self) -> bool {
        self.send(0) == Err(Undelivered::Gone)
    }

    /// Whether `signal` is pending and not blocked, so that the thread will take it as soon as it
    /// runs. The answer is false if the kernel won't say.
    pub fn is_about_to_take(self, signal: c_int) -> bool {
        let status = proc_file::read(format_args!("/proc/self/task/{}/status", self.0));
        let status = status.unwrap_or_default();
        let is_in = |field: &[u8]| {
            let mut lines = status.split(|&byte| byte == b'\n');
            let mask = str::from_utf8(lines.find_map(|line| line.strip_prefix(field))?).ok()?;
            Some(u64::from_str_radix(mask.trim(), 16).ok()? >> (signal - 1) & 1 != 0)
        };
        (is_in(b"SigPnd:"), is_in(b"SigBlk:")) == (Some(true), Some(false))
    }
}

/// A thread is shown as its id, and its name where the kernel tells it.
impl fmt::Display for ThreadId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut buffer = [0; 32];
        let file = proc_file::open(format_args!("/proc/self/task/{}/comm", self.0));
        match file.and_then(|file| file.read_text(&mut buffer)) {
            Some(name) => write!(out, "{} ({})", self.0, name.trim_end()),
            None => write!(out, "{}", self.0),
        }
    }
}
