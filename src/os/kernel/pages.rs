//! Questions about pages that must not be touched to find the answer: guard pages, and the end of a
//! stack. Each is asked by a system call that fails in a telling way, and by a second one if a
//! sandbox refuses the first.

use crate::os::{Address, MIB, PAGE, Span, ThreadId, WORD, checkers, errno};

/// The kernel won't answer a question about pages.
#[derive(Clone, Copy, Debug)]
pub struct Refused;

/// Has the kernel compare the 32 bits at `word` with zero. If they aren't zero, `errno` is
/// `EAGAIN`.
fn is_zero(word: usize) -> bool {
    let compare = libc::FUTEX_CMP_REQUEUE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: with both counts zero, the call moves no waiter.
    unsafe { libc::syscall(libc::SYS_futex, word, compare, 0, 0usize, word, 0) >= 0 }
}

/// Whether the aligned 32 bits at `address` are known to be readable and not zero.
pub fn is_nonzero(address: Address) -> bool {
    checkers::unreported(|| !is_zero(address.0) && errno() == libc::EAGAIN)
}

/// Whether a load from `address` would succeed.
pub fn is_readable(address: Address) -> bool {
    let word = address.align_down(WORD).0;
    // SAFETY: `rt_sigprocmask` reads the word as a set of signals, and then finds that -1 is no
    // valid thing to do with a set.
    checkers::unreported(|| unsafe {
        if is_zero(word) {
            return true;
        }
        if !matches!(errno(), libc::EAGAIN | libc::EFAULT) {
            libc::syscall(libc::SYS_rt_sigprocmask, -1, word.max(WORD), 0usize, WORD);
        }
        errno() != libc::EFAULT
    })
}

/// Calls `visit` with each part of `span` that lies in a readable page.
pub fn for_each_readable(span: Span, mut visit: impl FnMut(Span)) {
    for page in span.widen_to(PAGE).chunks(PAGE).filter(|page| is_readable(page.start)) {
        visit(page.intersect(span));
    }
}

/// Copies a page that another thread may unmap or protect at any moment. Returns whether it could
/// be read.
pub fn copy_safely(from: Address, to: &mut [Address], this: ThreadId) -> Result<bool, Refused> {
    let (iov_len, target) = (size_of_val(to), Address::of(to.as_mut_ptr()));
    let vector = |start: Address| libc::iovec { iov_base: start.as_ptr(), iov_len };
    // SAFETY: the kernel writes only to `to`.
    let copied = unsafe { libc::process_vm_readv(this.0, &vector(target), 1, &vector(from), 1, 0) };
    let whole = copied == iov_len as isize;
    (whole || copied < 0 && errno() == libc::EFAULT).then_some(whole).ok_or(Refused)
}

/// Whether all of `pages` are mapped. Unlike [`is_readable`], the question doesn't make a stack
/// grow. `mincore` would do, but systemd's filter for services kills a process that calls it.
fn is_mapped(pages: Span) -> Result<bool, Refused> {
    let ask = |(call, request): (i64, i32)| {
        // SAFETY: neither request changes any contents.
        let ask = || unsafe { libc::syscall(call, pages.start.0, pages.len(), request) };
        let mapped = checkers::unreported(ask) == 0;
        (mapped || errno() == libc::ENOMEM).then_some(mapped)
    };
    let calls = [(libc::SYS_msync, libc::MS_ASYNC), (libc::SYS_madvise, libc::MADV_NORMAL)];
    calls.into_iter().find_map(ask).ok_or(Refused)
}

/// The lowest page from which everything up to `top` is mapped, looking no lower than `floor`.
pub fn mapped_down_to(top: Address, floor: Address) -> Result<Address, Refused> {
    let (mut low, floor, mut step) = (top.align_down(PAGE), floor.align_down(PAGE), MIB);
    while low > floor && step >= PAGE {
        let pages = Span::new(low - step.min(low - floor), low);
        if is_mapped(pages)? {
            low = pages.start;
        } else {
            step /= 2;
        }
    }
    Ok(low)
}
