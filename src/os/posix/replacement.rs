//! A file that takes the place of another only once it is whole.
//!
//! Writing to it is safe while other threads are stopped; creating and committing it are not. All
//! three are cancellation points.

use crate::os::{MappedVec, Text, ThreadId};
use libc::{c_char, c_int};
use std::ffi::CStr;
use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::FromRawFd;

const PATH_MAX: usize = libc::PATH_MAX as usize;
const LONGEST_TEMPORARY_NAME: usize = 64;

/// A file that is being written under a temporary name. Dropping it without a commit removes what
/// was written.
pub struct Replacement {
    file: File,
    /// This path and `temporary` both end with a NUL. They are in one directory, because `rename`
    /// can't cross file systems.
    target: MappedVec<u8>,
    temporary: MappedVec<u8>,
    committed: bool,
}

impl Replacement {
    pub fn create(path: &CStr) -> io::Result<Self> {
        // A symbolic link stays, and the file that it leads to is replaced.
        let target = resolve(path)?;
        let permissions = permissions_to_keep(path)?;
        let directory = target.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
        let (mut temporary, mut attempt) = (MappedVec::new(), 0u64);
        let descriptor = loop {
            let mut name = Text::<LONGEST_TEMPORARY_NAME>::new();
            let _ = write!(name, ".tidemark-{}-{attempt}.tmp", ThreadId::current().0);
            temporary.truncate(0);
            temporary.extend(&target[..directory])?;
            temporary.extend(name.ending_with(0))?;
            let flags = libc::O_WRONLY | libc::O_CREAT | libc::O_EXCL | libc::O_CLOEXEC;
            // SAFETY: the path ends with a NUL.
            match checked(unsafe { libc::open(c_path(&temporary), flags, 0o666) }) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => attempt += 1,
                result => break result?,
            }
        };
        if let Some(permissions) = permissions {
            // SAFETY: the call takes only numbers. Not every file system has permissions.
            unsafe { libc::fchmod(descriptor, permissions) };
        }
        // SAFETY: the descriptor is open, and nobody else's.
        let file = unsafe { File::from_raw_fd(descriptor) };
        Ok(Self { file, target, temporary, committed: false })
    }

    pub fn commit(mut self) -> io::Result<()> {
        // Some file systems report a full disk no sooner than this.
        self.file.sync_data()?;
        // SAFETY: both paths end with a NUL.
        checked(unsafe { libc::rename(c_path(&self.temporary), c_path(&self.target)) })?;
        self.committed = true;
        Ok(())
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Replacement {
    fn drop(&mut self) {
        if !self.committed {
            // SAFETY: the path ends with a NUL.
            unsafe { libc::unlink(c_path(&self.temporary)) };
        }
    }
}

impl From<crate::os::OutOfMemory> for io::Error {
    fn from(_: crate::os::OutOfMemory) -> Self {
        Self::from_raw_os_error(libc::ENOMEM)
    }
}

fn c_path(path: &[u8]) -> *const c_char {
    path.as_ptr().cast()
}

fn checked(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Returns the absolute path with no symbolic link in it, ending with a NUL. A missing file keeps
/// its path.
pub fn resolve(path: &CStr) -> io::Result<MappedVec<u8>> {
    let mut resolved = MappedVec::<u8>::new();
    resolved.reserve(PATH_MAX)?;
    // SAFETY: there is room for any path, and a call that succeeds leaves a string there.
    unsafe {
        match libc::realpath(path.as_ptr(), resolved.end().cast()) {
            real if !real.is_null() => resolved.set_len(libc::strlen(real) + 1),
            _ if crate::os::errno() == libc::ENOENT && !path.is_empty() => {
                resolved.extend(path.to_bytes_with_nul())?
            }
            _ => return Err(io::Error::last_os_error()),
        }
    }
    Ok(resolved)
}

/// The permissions of the file at `path`, if there is one. `rename` would silently replace a device
/// or a read-only file, so those are refused here.
fn permissions_to_keep(path: &CStr) -> io::Result<Option<libc::mode_t>> {
    // SAFETY: the path ends with a NUL, and the structure is valid when zeroed.
    unsafe {
        let mut status: libc::stat = std::mem::zeroed();
        if libc::stat(path.as_ptr(), &mut status) != 0 {
            return Ok(None);
        }
        match status.st_mode & libc::S_IFMT {
            libc::S_IFREG => checked(libc::eaccess(path.as_ptr(), libc::W_OK))?,
            libc::S_IFDIR => return Err(io::Error::from_raw_os_error(libc::EISDIR)),
            _ => return Err(io::Error::from_raw_os_error(libc::EINVAL)),
        };
        Ok(Some(status.st_mode & 0o777))
    }
}
