//! Keeping two processes from writing to one file.

use super::Descriptor;
use std::ffi::CStr;

pub enum Refusal {
    Unwritable,
    /// Another process has claimed it.
    Taken,
}

/// Opens a file for writing, creates it if need be, and locks it for as long as it stays open.
pub fn claim(path: &CStr) -> Result<Descriptor, Refusal> {
    let flags = libc::O_WRONLY | libc::O_CREAT | libc::O_CLOEXEC;
    // SAFETY: the path ends with a NUL.
    let number = unsafe { libc::syscall(libc::SYS_open, path.as_ptr(), flags, 0o666) };
    let file = Descriptor::adopt(number).ok_or(Refusal::Unwritable)?;
    // SAFETY: the call takes only numbers.
    let locked = unsafe { libc::syscall(libc::SYS_flock, number, libc::LOCK_EX | libc::LOCK_NB) };
    // A file system without locks gives another error, and then the file is anybody's.
    if locked != 0 && super::errno() == libc::EWOULDBLOCK { Err(Refusal::Taken) } else { Ok(file) }
}
