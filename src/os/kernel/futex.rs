//! A futex lets threads sleep on a word until another thread wakes them. These functions are safe in
//! a signal handler, but may change `errno`.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

/// Sleeps while `word` holds `expected`. The call may also return for no reason.
pub fn wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    wait_with(libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG, word, expected, timeout);
}

/// Like [`wait`], for a word in memory that another process shares.
pub fn wait_shared(word: &AtomicU32, expected: u32, timeout: Duration) {
    wait_with(libc::FUTEX_WAIT, word, expected, Some(timeout));
}

fn wait_with(operation: i32, word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    let timeout = timeout.map(|timeout| libc::timespec {
        tv_sec: timeout.as_secs() as i64,
        tv_nsec: timeout.subsec_nanos().into(),
    });
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    // SAFETY: the word and the timeout outlive the call.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, expected, timeout) };
}

pub fn wake_one(word: &AtomicU32) {
    wake(word, 1);
}

pub fn wake_all(word: &AtomicU32) {
    wake(word, i32::MAX);
}

pub fn wake(word: &AtomicU32, count: i32) {
    wake_with(libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG, word, count);
}

/// Wakes a thread in [`wait_shared`].
pub fn wake_shared(word: &AtomicU32) {
    wake_with(libc::FUTEX_WAKE, word, 1);
}

fn wake_with(operation: i32, word: &AtomicU32, count: i32) {
    // SAFETY: waking touches no memory.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, count) };
}
