//! One-line messages on standard error or in a log, without `malloc` or stdio.

use std::fmt::{self, Write};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

/// A message is cut short to fit in a line of this many bytes.
const LINE: usize = 512;

/// Prints `tidemark: `, the formatted message and a newline, in one write.
macro_rules! report {
    ($($message:tt)*) => { $crate::os::write_line(format_args!($($message)*)) };
}
pub(crate) use report;

#[cold]
pub fn write_line(message: fmt::Arguments<'_>) {
    Text::write_to(Text::log_descriptor().load(Relaxed), message);
}

impl Text<LINE> {
    /// The file descriptor that the collector's messages are written to. An embedder may change it.
    pub fn log_descriptor() -> &'static AtomicI32 {
        static DESCRIPTOR: AtomicI32 = AtomicI32::new(libc::STDERR_FILENO);
        &DESCRIPTOR
    }

    #[cold]
    pub fn write_to(descriptor: i32, message: fmt::Arguments<'_>) {
        let errno = crate::os::errno();
        let mut line = Self::new();
        let _ = write!(line, "tidemark: {message}");
        let bytes = line.ending_with(b'\n');
        // SAFETY: the buffer is as long as stated.
        unsafe { libc::syscall(libc::SYS_write, descriptor, bytes.as_ptr(), bytes.len()) };
        crate::os::set_errno(errno);
    }
}

/// Up to `N - 1` bytes of text on the stack, in which control characters have become spaces.
pub struct Text<const N: usize> {
    bytes: [u8; N],
    len: usize,
}

impl<const N: usize> Text<N> {
    pub fn new() -> Self {
        Self { bytes: [0; N], len: 0 }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    pub fn ending_with(&mut self, last: u8) -> &[u8] {
        self.bytes[self.len] = last;
        &self.bytes[..=self.len]
    }
}

impl<const N: usize> Default for Text<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> Write for Text<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes().take(N - 1 - self.len) {
            self.bytes[self.len] = byte.max(b' ');
            self.len += 1;
        }
        Ok(())
    }
}
