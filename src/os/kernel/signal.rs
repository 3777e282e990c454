//! Handlers, masks and alternate stacks.

use crate::os::{Address, Span};
use libc::c_int;
use std::mem::{MaybeUninit, zeroed};
use std::ptr;

/// Whether a handler for `signal` can be installed and would only hear from other threads.
pub fn is_usable(signal: c_int) -> bool {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGSEGV, SIGSTOP, SIGSYS};
    let taken = [SIGKILL, SIGSTOP, SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT];
    (1..=SIGSYS).contains(&signal) && !taken.contains(&signal)
        || (libc::SIGRTMIN()..=libc::SIGRTMAX()).contains(&signal)
}

/// An installed handler. Dropping it puts the earlier one back.
pub struct Handler {
    signal: c_int,
    earlier: libc::sigaction,
}

impl Handler {
    /// Installs a handler, which runs on the interrupted stack with every other signal blocked.
    pub fn install(signal: c_int, handler: extern "C" fn(c_int)) -> Option<Self> {
        // SAFETY: both structures are plain data, valid when zeroed or filled with ones.
        unsafe {
            let (mut action, mut earlier): (libc::sigaction, _) = (zeroed(), zeroed());
            action.sa_sigaction = handler as usize;
            action.sa_flags = libc::SA_RESTART;
            // sigfillset leaves out glibc's cancellation signal, which would unwind the handler.
            (&raw mut action.sa_mask).write_bytes(0xff, 1);
            (libc::sigaction(signal, &action, &mut earlier) == 0).then(|| Self { signal, earlier })
        }
    }
}

impl Drop for Handler {
    fn drop(&mut self) {
        // SAFETY: the structures are valid.
        unsafe {
            // Ignoring a signal discards the ones that are pending in threads which block it.
            let ignore = libc::sigaction { sa_sigaction: libc::SIG_IGN, ..zeroed() };
            libc::sigaction(self.signal, &ignore, ptr::null_mut());
            libc::sigaction(self.signal, &self.earlier, ptr::null_mut());
        }
    }
}

pub fn unblock(signal: c_int) {
    // SAFETY: a zeroed set is empty.
    unsafe {
        let mut set = zeroed();
        libc::sigaddset(&mut set, signal);
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, ptr::null_mut());
    }
}

pub fn with_all_blocked<T>(work: impl FnOnce() -> T) -> T {
    let (mut all, mut earlier) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: each set is filled before it is read.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), earlier.as_mut_ptr());
        let result = work();
        libc::pthread_sigmask(libc::SIG_SETMASK, earlier.as_ptr(), ptr::null_mut());
        result
    }
}

/// The alternate signal stack, if the calling thread is running on it.
pub fn active_alternate_stack() -> Option<Span> {
    // SAFETY: the call only fills the structure.
    let stack = unsafe {
        let mut stack: libc::stack_t = zeroed();
        libc::sigaltstack(ptr::null(), &mut stack);
        stack
    };
    (stack.ss_flags & libc::SS_ONSTACK != 0)
        .then(|| Span::sized(Address::of(stack.ss_sp), stack.ss_size))
}
