//! A thread as the kernel knows it.

use crate::os::Descriptor;
use libc::c_int;
use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ThreadId(pub i32);

impl ThreadId {
    pub fn current() -> Self {
        // SAFETY: the call has no arguments.
        Self(unsafe { libc::syscall(libc::SYS_gettid) } as i32)
    }

    pub(in crate::os) fn is_first(self) -> bool {
        self.0 as u32 == std::process::id()
    }

    /// Returns false if the thread is gone. Signal 0 only asks.
    pub fn send(self, signal: c_int) -> bool {
        // SAFETY: the call takes only numbers.
        let sent = unsafe { libc::syscall(libc::SYS_tgkill, std::process::id(), self.0, signal) };
        sent == 0 || crate::os::errno() != libc::ESRCH
    }

    /// Whether `signal` is pending and not blocked, so that the thread will take it as soon as it
    /// runs. False if the kernel won't say.
    pub fn is_about_to_take(self, signal: c_int) -> bool {
        let mut buffer = [0; 2048];
        let status = Descriptor::open(format_args!("/proc/self/task/{}/status", self.0));
        let len = status.and_then(|status| status.read_at(&mut buffer, 0)).unwrap_or(0);
        let is_in = |field: &[u8]| {
            let mut lines = buffer[..len].split(|&byte| byte == b'\n');
            let mask = str::from_utf8(lines.find_map(|line| line.strip_prefix(field))?).ok()?;
            Some(u64::from_str_radix(mask.trim(), 16).ok()? >> (signal - 1) & 1 != 0)
        };
        (is_in(b"SigPnd:"), is_in(b"SigBlk:")) == (Some(true), Some(false))
    }
}

/// The id, and the name where the kernel tells it.
impl fmt::Display for ThreadId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut buffer = [0; 32];
        let file = Descriptor::open(format_args!("/proc/self/task/{}/comm", self.0));
        match file.and_then(|file| file.read_text(&mut buffer)) {
            Some(name) => write!(out, "{} ({})", self.0, name.trim_end()),
            None => write!(out, "{}", self.0),
        }
    }
}
