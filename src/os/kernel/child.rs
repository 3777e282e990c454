//! A copy of the process that the program doesn't notice.
//!
//! The child's exit signal is 0, so it sends no `SIGCHLD` and `wait` doesn't find it. It runs no
//! atfork handler, blocks all signals, and lets go of the program's files at once.

use super::memory::Mapping;
use super::signal::{self, Handler};
use crate::os::{ForkGeneration, MIB, errno};
use libc::{c_int, c_void, pid_t};
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

/// The child gets a stack of this size, enough for `trace` callbacks. It can't use the caller's
/// stack, which may be shared memory.
const STACK: usize = MIB;
const CLOSE_RANGE_UNSHARE: c_int = 1 << 1;
/// This signal tells the child that the thread which made it has gone.
const ORPHAN_SIGNAL: c_int = libc::SIGURG;

static PARENT: AtomicI32 = AtomicI32::new(0);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CloneError {
    /// The system lacks memory or processes.
    Busy,
    Refused,
}

/// A handle to the child process. Dropping the handle kills the process and waits for it.
pub struct Child {
    /// The child's process id, or `None` once the child has been reaped.
    id: Option<pid_t>,
    parent: ForkGeneration,
}

struct Job {
    main: unsafe fn(*mut c_void),
    argument: *mut c_void,
}

extern "C" fn exit_if_orphaned(_: c_int) {
    // SAFETY: neither call touches memory.
    unsafe {
        if libc::getppid() != PARENT.load(Relaxed) {
            libc::_exit(libc::EXIT_FAILURE);
        }
    }
}

extern "C" fn enter(job: *mut c_void) -> c_int {
    std::mem::forget(Handler::install(ORPHAN_SIGNAL, exit_if_orphaned));
    // SAFETY: these calls change only the child. Until the first succeeds, the child shares the
    // program's table of descriptors, and so holds no file open by itself.
    unsafe {
        libc::syscall(libc::SYS_close_range, 0, u32::MAX, CLOSE_RANGE_UNSHARE);
        libc::prctl(libc::PR_SET_PDEATHSIG, ORPHAN_SIGNAL);
        libc::prctl(libc::PR_SET_DUMPABLE, 0);
        libc::prctl(libc::PR_SET_NAME, c"tidemark-mark".as_ptr());
    }
    signal::unblock(ORPHAN_SIGNAL);
    exit_if_orphaned(0);
    // SAFETY: `start` has put the job there, and its caller vouches for it.
    unsafe {
        let Job { main, argument } = job.cast::<Job>().read();
        main(argument);
    }
    0
}

impl Child {
    /// # Safety
    /// `main` can run with `argument` in a copy of the process that has only this thread.
    pub unsafe fn start(
        main: unsafe fn(*mut c_void),
        argument: *mut c_void,
    ) -> Result<Self, CloneError> {
        let stack = Mapping::private(STACK).map_err(|_| CloneError::Busy)?;
        let job = (stack.span().end - size_of::<Job>()).as_ptr::<Job>();
        PARENT.store(std::process::id() as pid_t, Relaxed);
        // SAFETY: the job lies at the top of the new stack, and the caller vouches for `main`.
        let (id, error) = signal::with_all_blocked(|| unsafe {
            job.write(Job { main, argument });
            (libc::clone(enter, job.cast(), libc::CLONE_FILES, job.cast()), errno())
        });
        match (id, error) {
            (1.., _) => Ok(Self { id: Some(id), parent: ForkGeneration::current() }),
            (-1, libc::EAGAIN | libc::ENOMEM) => Err(CloneError::Busy),
            _ => Err(CloneError::Refused),
        }
    }

    fn wait(&mut self, flags: c_int) {
        self.id.take_if(|&mut id| {
            // SAFETY: the call is given no memory.
            let reap = || unsafe {
                libc::syscall(libc::SYS_wait4, id, 0usize, flags | libc::__WCLONE, 0usize)
            };
            // The child counts as gone if this process has only inherited the handle through a
            // `fork`, or if waiting fails because the program has reaped the child.
            self.parent != ForkGeneration::current()
                || std::iter::repeat_with(reap).find(|&it| it >= 0 || errno() != libc::EINTR)
                    != Some(0)
        });
    }

    /// Whether the child has ended. A child that has ended is also reaped.
    pub fn has_ended(&mut self) -> bool {
        self.wait(libc::WNOHANG);
        self.id.is_none()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        if let (false, Some(id)) = (self.has_ended(), self.id) {
            // SAFETY: the process is ours until it is reaped.
            unsafe { libc::kill(id, libc::SIGKILL) };
            self.wait(0);
        }
    }
}
