//! Where a thread's own stack lies, and the vectors that the kernel puts above the main one.

use super::thread_block::ThreadBlock;
use crate::os::pages::{self, Refused};
use crate::os::thread::with_own_attributes;
use crate::os::{Address, PAGE, Span, ThreadId};
use std::ptr;

unsafe extern "C" {
    safe static __libc_stack_end: Address;
}

/// The span of `argv`, `envp` and the auxiliary vector. It ends at the bytes that `AT_RANDOM`
/// names, which come next.
pub fn startup_vectors() -> Span {
    // SAFETY: the call only reads what the kernel gave the process.
    let end =
        Address(crate::os::keeping_errno(|| unsafe { libc::getauxval(libc::AT_RANDOM) }) as usize);
    Span::new(__libc_stack_end, end)
}

/// The stack that a thread was born with.
#[derive(Clone, Copy, Default)]
pub struct HomeStack {
    /// The stack's memory. For the main thread, this is only the part that is known to be mapped.
    known: Span,
    grows: bool,
}

impl HomeStack {
    /// Returns the calling thread's own stack. Calls `malloc`.
    pub fn current() -> Self {
        // pthreads reads /proc/self/maps to answer for the main thread, which is slow, and its
        // answer goes stale when the limit changes. The one thread of a forked child may have the
        // main thread's id without its stack.
        let vectors = startup_vectors();
        let known = Span::new(vectors.start, vectors.end + 1).widen_to(PAGE);
        let (mut main, is_first) = (Self { known, grows: true }, ThreadId::current().is_first());
        if is_first && main.contains(Address::of(&known)) {
            return main;
        }
        match reported_stack() {
            Some(known) if !known.contains(__libc_stack_end) => Self { known, grows: false },
            None if !is_first => Self { known: probed_stack(), grows: false },
            _ => main,
        }
    }

    pub fn top(&self) -> Address {
        self.known.end
    }

    /// Whether `address` lies in this stack. The kernel keeps a gap below the main stack, so
    /// whatever is mapped without a break up to its top is part of it.
    pub fn reaches(&mut self, address: Address) -> Result<bool, Refused> {
        if self.grows {
            self.known.start = pages::mapped_down_to(self.known.start, address)?;
        }
        Ok(self.known.contains(address))
    }

    /// Like [`HomeStack::reaches`], for callers to whom "no" is always a safe answer.
    pub fn contains(&mut self, address: Address) -> bool {
        self.reaches(address).unwrap_or(false)
    }

    pub fn whole(&mut self) -> Result<Span, Refused> {
        self.reaches(Address::NULL).map(|_| self.known)
    }
}

/// The calling thread's stack as pthreads reports it. Asking fails for lack of memory, or if
/// `sched_getaffinity` is refused.
fn reported_stack() -> Option<Span> {
    with_own_attributes(|attributes| {
        let (mut low, mut len) = (ptr::null_mut(), 0);
        // SAFETY: the attributes are initialised.
        unsafe { libc::pthread_attr_getstack(attributes, &mut low, &mut len) };
        Span::sized(Address::of(low), len)
    })
}

/// Finds the calling thread's stack by probing its pages. glibc puts a thread's control block at
/// the top of its stack, and a guard page at the bottom.
fn probed_stack() -> Span {
    let top = ThreadBlock::current().address();
    let mut low = top.align_down(PAGE);
    while pages::is_readable(low - PAGE) {
        low = low - PAGE;
    }
    Span::new(low, top)
}
