//! A file descriptor of the library's own. The type uses raw system calls, which are no
//! cancellation points, and it notices when the program has closed the descriptor and reused its
//! number.

use std::ffi::CStr;
use std::mem::MaybeUninit;

/// A lasting descriptor gets at least this number, which keeps it off those that programs and
/// shells assign on purpose.
const LOWEST_LASTING: i32 = 10;

pub struct Descriptor {
    number: i32,
    /// The device and inode of the file, if the descriptor is a lasting one.
    identity: Option<(u64, u64)>,
}

impl Descriptor {
    /// Opens a file for reading.
    pub fn open(path: &CStr) -> Option<Self> {
        Self::open_with(path, libc::O_RDONLY)
    }

    pub fn open_for_writing(path: &CStr) -> Option<Self> {
        Self::open_with(path, libc::O_WRONLY)
    }

    /// Opens a file for writing, and creates it if need be.
    pub fn create(path: &CStr) -> Option<Self> {
        Self::open_with(path, libc::O_WRONLY | libc::O_CREAT)
    }

    fn open_with(path: &CStr, flags: i32) -> Option<Self> {
        let flags = flags | libc::O_CLOEXEC;
        // SAFETY: the path ends with a NUL.
        Self::adopt(unsafe {
            libc::syscall(libc::SYS_openat, libc::AT_FDCWD, path.as_ptr(), flags, 0o666)
        })
    }

    /// Takes over the result of a system call that opens something.
    pub fn adopt(result: i64) -> Option<Self> {
        let number = result as i32;
        (number >= 0).then(|| Self { number, identity: None })
    }

    /// Moves the descriptor out of the program's way. Fails if the descriptor couldn't be told from
    /// a later one with the same number.
    pub fn make_lasting(self) -> Option<Self> {
        let mut lasting = self.duplicate().unwrap_or(self);
        lasting.identity = Some(identify(lasting.number)?);
        Some(lasting)
    }

    pub fn duplicate(&self) -> Option<Self> {
        // SAFETY: duplicating a descriptor touches no memory.
        Self::adopt(
            unsafe { libc::fcntl(self.number, libc::F_DUPFD_CLOEXEC, LOWEST_LASTING) }.into(),
        )
    }

    pub fn is_still_ours(&self) -> bool {
        self.identity.is_none() || identify(self.number) == self.identity
    }

    /// Opens the same file for writing again, after the program has closed it. Fails if `path` now
    /// leads elsewhere.
    pub fn reopen(self, path: &CStr) -> Option<Self> {
        let identity = self.identity;
        // The new descriptor may get the old one's number, and would then pass for it.
        drop(self);
        Self::open_for_writing(path)?.make_lasting().filter(|file| file.identity == identity)
    }

    pub fn read_at(&self, buffer: &mut [u8], offset: usize) -> Option<usize> {
        let (start, len) = (buffer.as_mut_ptr(), buffer.len());
        // SAFETY: the buffer is as long as stated.
        let read = unsafe { libc::syscall(libc::SYS_pread64, self.number, start, len, offset) };
        usize::try_from(read).ok()
    }

    /// Writes `bytes` as far as the file takes them.
    pub fn write(&self, bytes: &[u8]) {
        // SAFETY: the buffer is as long as stated.
        unsafe { libc::syscall(libc::SYS_write, self.number, bytes.as_ptr(), bytes.len()) };
    }

    /// Writes `bytes` at `offset`, and returns whether all of them were written.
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

    /// Truncates the file. Does nothing to a file that has no length, such as a device.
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

/// The device and inode of the file at `path`.
pub(super) fn identify_path(path: &CStr) -> Option<(u64, u64)> {
    identify(Descriptor::open(path)?.number)
}

fn identify(number: i32) -> Option<(u64, u64)> {
    let mut status = MaybeUninit::<libc::stat>::uninit();
    // SAFETY: a successful call fills the structure. Both system calls are tried, because a sandbox
    // allows whichever one the C library of its day made.
    let status = unsafe {
        let (out, flags) = (status.as_mut_ptr(), libc::AT_EMPTY_PATH);
        (libc::syscall(libc::SYS_newfstatat, number, c"".as_ptr(), out, flags) == 0
            || libc::syscall(libc::SYS_fstat, number, out) == 0)
            .then(|| status.assume_init())?
    };
    Some((status.st_dev, status.st_ino))
}
