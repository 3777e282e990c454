//! A stdio stream of the program's. It must not be used while other threads are stopped.

use libc::FILE;
use std::io::{self, Write};

unsafe extern "C" {
    static mut stderr: *mut FILE;
    fn flockfile(file: *mut FILE);
    fn funlockfile(file: *mut FILE);
}

/// A locked stream. Holding the stream's lock keeps other threads' output from coming in between.
pub struct Stream(*mut FILE);

impl Stream {
    /// # Safety
    /// `file` stays open while the result lasts, or is null, which stands for standard error.
    pub unsafe fn lock(file: *mut FILE) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let file = if file.is_null() { stderr } else { file };
            flockfile(file);
            Self(file)
        }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the stream is open, and the buffer is as long as stated.
        let written = unsafe { libc::fwrite(bytes.as_ptr().cast(), 1, bytes.len(), self.0) };
        if written == 0 { Err(failure()) } else { Ok(written) }
    }

    fn flush(&mut self) -> io::Result<()> {
        // SAFETY: the stream is open.
        if unsafe { libc::fflush(self.0) } == 0 { Ok(()) } else { Err(failure()) }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        // SAFETY: the stream is open, and this thread has locked it.
        unsafe { funlockfile(self.0) }
    }
}

/// The error of a stream operation that has just failed. A stream that isn't a file may fail
/// without saying why, and leave an old `errno`. An old `EINTR` must not read as an invitation to
/// try again.
fn failure() -> io::Error {
    let errno = crate::os::errno();
    io::Error::from_raw_os_error(if matches!(errno, 0 | libc::EINTR) { libc::EIO } else { errno })
}
