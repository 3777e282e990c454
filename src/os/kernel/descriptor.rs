//! A file descriptor of the library's own. It uses raw system calls, which are no cancellation
//! points, and it notices when the program has closed it and reused its number.

use crate::os::Text;
use std::ffi::CStr;
use std::fmt::{self, Write};
use std::mem::MaybeUninit;

const LONGEST_PATH: usize = 512;
/// Keeps a lasting descriptor off the numbers that programs and shells assign on purpose.
const LOWEST_LASTING: i32 = 10;

pub struct Descriptor {
    number: i32,
    /// Device and inode.
    identity: Option<(u64, u64)>,
}

impl Descriptor {
    /// Opens a file for reading.
    pub fn open(path: fmt::Arguments<'_>) -> Option<Self> {
        let mut text = Text::<LONGEST_PATH>::new();
        text.write_fmt(path).ok()?;
        Self::open_with(CStr::from_bytes_until_nul(text.ending_with(0)).ok()?, libc::O_RDONLY)
    }

    /// Opens a file for writing, and creates it if need be.
    pub fn create(path: &CStr) -> Option<Self> {
        Self::open_with(path, libc::O_WRONLY | libc::O_CREAT)
    }

    fn open_with(path: &CStr, flags: i32) -> Option<Self> {
        let flags = flags | libc::O_CLOEXEC;
        // SAFETY: the path ends with a NUL.
        Self::adopt(unsafe { libc::syscall(libc::SYS_open, path.as_ptr(), flags, 0o666) })
    }

    /// Takes over the result of a system call that opens something.
    pub fn adopt(result: i64) -> Option<Self> {
        let number = result as i32;
        (number >= 0).then(|| Self { number, identity: identify(number) })
    }

    /// Moves the descriptor out of the program's way.
    pub fn make_lasting(self) -> Self {
        // SAFETY: duplicating a descriptor touches no memory.
        let copy = unsafe { libc::fcntl(self.number, libc::F_DUPFD_CLOEXEC, LOWEST_LASTING) };
        Self::adopt(copy.into()).unwrap_or(self)
    }

    pub fn is_still_ours(&self) -> bool {
        identify(self.number) == self.identity
    }

    /// Opens the same file for writing again, after the program has closed it. Fails if `path` now
    /// leads elsewhere.
    pub fn reopen(self, path: &CStr) -> Option<Self> {
        let identity = self.identity;
        // The new descriptor may get the old one's number, and would then pass for it.
        drop(self);
        Self::open_with(path, libc::O_WRONLY).filter(|file| file.identity == identity)
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: usize) -> Option<usize> {
        let (start, len) = (buffer.as_mut_ptr(), buffer.len());
        // SAFETY: the buffer is as long as stated.
        let read = unsafe { libc::syscall(libc::SYS_pread64, self.number, start, len, offset) };
        usize::try_from(read).ok()
    }

    /// Returns whether all of it was written.
    pub fn write_at(&self, bytes: &[u8], offset: usize) -> bool {
        let (start, len) = (bytes.as_ptr(), bytes.len());
        // SAFETY: the buffer is as long as stated.
        unsafe { libc::syscall(libc::SYS_pwrite64, self.number, start, len, offset) == len as i64 }
    }

    /// Locks the file for as long as it stays open. Returns false if another process has it locked.
    pub fn claim(&self) -> bool {
        let how = libc::LOCK_EX | libc::LOCK_NB;
        // SAFETY: the call takes only numbers.
        let locked = unsafe { libc::syscall(libc::SYS_flock, self.number, how) };
        // A file system without locks gives another error, and then the file is anybody's.
        locked == 0 || crate::os::errno() != libc::EWOULDBLOCK
    }

    /// Does nothing to a file that has no length, such as a device.
    pub fn empty(&self) {
        // SAFETY: the call takes only numbers.
        unsafe { libc::syscall(libc::SYS_ftruncate, self.number, 0) };
    }

    /// As much of the file as fits in `buffer`.
    pub fn read_text<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a str> {
        let len = self.read_at(buffer, 0)?;
        buffer[..len].utf8_chunks().next().map(|chunk| chunk.valid())
    }

    /// # Safety
    /// `argument` is what `request` expects, and so is any memory that it points at.
    pub unsafe fn control<T>(&self, request: u64, argument: &mut T) -> Option<usize> {
        let argument = std::ptr::from_mut(argument);
        // SAFETY: the caller's promise.
        let result = unsafe { libc::syscall(libc::SYS_ioctl, self.number, request, argument) };
        usize::try_from(result).ok()
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        if self.is_still_ours() {
            // SAFETY: the descriptor is ours to close.
            unsafe { libc::syscall(libc::SYS_close, self.number) };
        }
    }
}

fn identify(number: i32) -> Option<(u64, u64)> {
    let mut status = MaybeUninit::<libc::stat>::uninit();
    // SAFETY: a successful fstat fills the structure.
    let status = unsafe {
        (libc::syscall(libc::SYS_fstat, number, status.as_mut_ptr()) == 0)
            .then(|| status.assume_init())?
    };
    Some((status.st_dev, status.st_ino))
}
