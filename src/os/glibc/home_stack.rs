//! Where a thread's own stack lies.

use crate::os::thread::with_own_attributes;
use crate::os::{Address, PAGE, Span, ThreadId, pages};
use std::ptr;

unsafe extern "C" {
    safe static __libc_stack_end: Address;
}

/// The stack that a thread was born with.
#[derive(Clone, Copy, Default)]
pub struct HomeStack {
    /// For the main thread, only the part that is known to be mapped.
    known: Span,
    grows: bool,
}

impl HomeStack {
    /// The calling thread's. Calls `malloc`.
    pub fn current() -> Option<Self> {
        // pthreads reads /proc/self/maps to answer for the main thread, which is slow, and its
        // answer goes stale when the limit changes. The one thread of a forked child may have the
        // main thread's id without its stack.
        let top = (__libc_stack_end + 1).align_up(PAGE);
        let mut main = Self { known: Span::new(top - PAGE, top), grows: true };
        if ThreadId::current().is_first() && main.contains(Address::of(&top)) {
            return Some(main);
        }
        let known = with_own_attributes(|attributes| {
            let (mut low, mut len) = (ptr::null_mut(), 0);
            // SAFETY: the attributes are initialised.
            unsafe { libc::pthread_attr_getstack(attributes, &mut low, &mut len) };
            Span::sized(Address::of(low), len)
        })?;
        Some(if known.contains(__libc_stack_end) { main } else { Self { known, grows: false } })
    }

    pub fn top(&self) -> Address {
        self.known.end
    }

    /// The kernel keeps a gap below the main stack, so whatever is mapped without a break up to
    /// its top is part of it.
    pub fn contains(&mut self, address: Address) -> bool {
        if self.grows {
            self.known.start = pages::mapped_down_to(self.known.start, address);
        }
        self.known.contains(address)
    }

    pub fn whole(&mut self) -> Span {
        self.contains(Address::NULL);
        self.known
    }
}
