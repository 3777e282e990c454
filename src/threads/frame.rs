//! The upper end of a stack scan under `stack=frame`, which is trusted only while it looks intact.

use crate::os::{Address, Span, WORD, checkers, loader};

/// The stack frame that called the thread's outermost `gc_begin`.
#[derive(Clone, Copy)]
pub struct Frame {
    base: Address,
    return_address: Address,
}

impl Frame {
    /// Returns the frame at `base`, if there seems to be one. Without frame pointers RBP holds
    /// anything, so `base` has to look like a frame's base: aligned, on this stack, and just below
    /// an address in code.
    pub fn plausible(stack: Span, base: Address) -> Option<Self> {
        if base != base.align_down(2 * WORD) || !stack.contains(base) {
            return None;
        }
        // SAFETY: the word lies on the calling thread's stack.
        let return_address = unsafe { checkers::load_defined(base + WORD) };
        let mut in_code = false;
        loader::for_each_module(|module| in_code |= module.has_code_at(return_address));
        in_code.then_some(Self { base, return_address })
    }

    /// The frame's upper end, unless its function has returned. `stack` is the thread's live stack.
    pub fn top(self, stack: Span) -> Option<Address> {
        // SAFETY: the word lies on the live stack.
        let intact = || unsafe { checkers::load_defined(self.base + WORD) } == self.return_address;
        (stack.contains(self.base) && intact()).then_some(self.base)
    }
}
