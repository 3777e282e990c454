//! A copy of the process that the program doesn't notice.
//!
//! The child's exit signal is 0, so it sends no `SIGCHLD` and `wait` doesn't find it. It runs no
//! atfork handler, and blocks all signals. [`Child::start`] returns only once the child has let go of
//! [what it has inherited](super::inheritance), so threads that are stopped never meet it holding that.

use super::inheritance::StillHeld;
use super::memory::Mapping;
use super::signal::{self, Handler};
use super::{futex, inheritance};
use crate::os::{ForkGeneration, MIB, PAGE, errno};
use libc::{c_int, c_void, pid_t};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicI32, AtomicU32};
use std::time::{Duration, Instant};

/// The child gets a stack of this size, enough for `trace` callbacks. It can't use the caller's
/// stack, which may be shared memory.
const STACK: usize = MIB;
/// This signal tells the child that the thread which made it has gone.
const ORPHAN_SIGNAL: c_int = libc::SIGURG;

/// While the parent waits for a new child, it looks this often for whether that has died.
const CHECK_EVERY: Duration = Duration::from_millis(1);
/// A new child that hasn't answered after this long has been stopped, or gets no processor.
const PATIENCE: Duration = Duration::from_secs(1);

/// The child's answers, in a word that it shares with its parent.
const NO_ANSWER: u32 = 0;
const DETACHED: u32 = 1;
const CANNOT_DETACH: u32 = 2;

static PARENT: AtomicI32 = AtomicI32::new(0);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CloneError {
    /// The system lacks memory or processes, or the child hasn't lived to answer.
    Failed,
    /// The system refuses `clone` or `close_range`.
    Refused,
}

/// A handle to the child process. Dropping the handle kills the process and waits for it.
pub struct Child {
    /// The child's process id, or `None` once the child has been reaped.
    id: Option<pid_t>,
    parent: ForkGeneration,
}

/// What the child is to run. It has to call [`Newborn::release_parent`] soon, or end.
type Main = unsafe fn(*mut c_void, Newborn<'_>);

struct Job<'a> {
    main: Main,
    argument: *mut c_void,
    answer: &'a AtomicU32,
}

/// The child's own handle, while its parent waits for it.
pub struct Newborn<'a> {
    answer: &'a AtomicU32,
}

impl Newborn<'_> {
    /// Lets go of the mapped files and the working directory that the child has inherited.
    ///
    /// # Safety
    /// The child has no further use for mapped files, and the stack of the thread that made it may be one.
    pub unsafe fn leave_files(&self) -> Result<(), StillHeld> {
        // SAFETY: the caller's promise.
        unsafe { inheritance::leave_files() }
    }

    /// Lets [`Child::start`] return in the parent.
    pub fn release_parent(self) {
        self.answer(DETACHED);
    }

    fn answer(self, answer: u32) {
        self.answer.store(answer, Release);
        futex::wake_shared(self.answer);
    }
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
    // SAFETY: `start` has put the job there.
    let Job { main, argument, answer } = unsafe { job.cast::<Job<'_>>().read() };
    // Sharing the table has spared the child a copy of each descriptor. But the program would lose
    // its record locks if it called `exec` before the child has left the table.
    if inheritance::leave_descriptors().is_err() {
        Newborn { answer }.answer(CANNOT_DETACH);
        return libc::EXIT_FAILURE;
    }
    inheritance::offer_to_oom_killer();
    std::mem::forget(Handler::install(ORPHAN_SIGNAL, exit_if_orphaned));
    // SAFETY: these calls change only the child.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, ORPHAN_SIGNAL);
        libc::prctl(libc::PR_SET_DUMPABLE, 0);
        libc::prctl(libc::PR_SET_NAME, c"tidemark-mark".as_ptr());
    }
    signal::unblock(ORPHAN_SIGNAL);
    exit_if_orphaned(0);
    // SAFETY: the caller of `start` vouches for the job.
    unsafe { main(argument, Newborn { answer }) };
    0
}

impl Child {
    /// # Safety
    /// `main` can run with `argument` in a copy of the process that has only this thread. The caller
    /// holds the loader's lock.
    pub unsafe fn start(main: Main, argument: *mut c_void) -> Result<Self, CloneError> {
        let stack = Mapping::private(STACK).map_err(|_| CloneError::Failed)?;
        let shared = Mapping::shared(PAGE).map_err(|_| CloneError::Failed)?;
        // SAFETY: the page is zero, and outlasts the reference. The child never unmaps its own.
        let answer = unsafe { AtomicU32::from_ptr(shared.span().start.as_ptr()) };
        let job = (stack.span().end - size_of::<Job<'_>>()).as_ptr::<Job<'_>>();
        PARENT.store(std::process::id() as pid_t, Relaxed);
        // SAFETY: the job lies at the top of the new stack, and the caller vouches for `main`.
        let (id, error) = signal::with_all_blocked(|| unsafe {
            job.write(Job { main, argument, answer });
            (libc::clone(enter, job.cast(), libc::CLONE_FILES, job.cast()), errno())
        });
        match (id, error) {
            (1.., _) => {
                Self { id: Some(id), parent: ForkGeneration::current() }.await_answer(answer)
            }
            (-1, libc::EAGAIN | libc::ENOMEM) => Err(CloneError::Failed),
            _ => Err(CloneError::Refused),
        }
    }

    /// A child that hasn't detached is gone when this returns.
    fn await_answer(mut self, answer: &AtomicU32) -> Result<Self, CloneError> {
        let start = Instant::now();
        loop {
            futex::wait_shared(answer, NO_ANSWER, CHECK_EVERY);
            let is_hopeless = answer.load(Acquire) == NO_ANSWER
                && (self.has_ended() || start.elapsed() > PATIENCE);
            match answer.load(Acquire) {
                DETACHED => return Ok(self),
                CANNOT_DETACH => return Err(CloneError::Refused),
                _ if is_hopeless => return Err(CloneError::Failed),
                _ => {}
            }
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
