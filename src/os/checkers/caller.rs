//! Calling `malloc` and `free` in the program's name.
//!
//! A checker records the stack at each of those calls. The collector's own frames would fill the
//! twelve lines that Valgrind keeps, and AddressSanitizer would stop at the first one that has no
//! frame pointer. So the function that the program called notes its frame, and `asm/caller.s` shows
//! unwinders a stack that goes on from there.

use crate::os::{Address, WORD};
use std::arch::asm;

unsafe extern "C" {
    fn tidemark_list_heap(
        first: usize,
        second: usize,
        function: *const (),
        return_slot: Address,
        frame_pointer_slot: Address,
    ) -> Address;
}

/// Where a function has saved its caller's frame pointer, right below its return address.
#[derive(Clone, Copy)]
pub struct CallFrame(Address);

impl CallFrame {
    /// The frame of the function into which this is inlined.
    #[inline(always)]
    pub fn current() -> Self {
        // A function that has to realign the stack keeps a frame pointer. The compiler's flag for
        // keeping frame pointers would slow the fast path and the markers too.
        #[repr(align(32))]
        struct Overaligned(#[expect(dead_code)] [usize; 4]);
        let frame;
        // SAFETY: the instruction only copies a register.
        unsafe {
            asm!(
                "mov {frame}, rbp /* {local} */",
                frame = lateout(reg) frame,
                local = in(reg) &mut Overaligned([0; 4]),
                options(nostack, preserves_flags, readonly),
            );
        }
        Self(Address(frame))
    }

    /// Whether a function with this stack pointer is further out on the same stack.
    pub fn is_below(self, stack_pointer: Address) -> bool {
        self.0 < stack_pointer
    }
}

/// A call that is under way further up the thread's stack.
#[derive(Clone, Copy)]
pub struct Caller {
    return_slot: Address,
    frame_pointer_slot: Address,
}

impl Caller {
    pub fn of_frame(CallFrame(frame): CallFrame) -> Self {
        Self { return_slot: frame + WORD, frame_pointer_slot: frame }
    }

    /// The call of `asm/registers.s` that gave this stack pointer.
    pub fn of_spill(stack_pointer: Address) -> Self {
        Self { return_slot: stack_pointer + 7 * WORD, frame_pointer_slot: stack_pointer + 5 * WORD }
    }

    /// # Safety
    /// The call is under way, and the C function may be called with these arguments.
    unsafe fn call(self, function: *const (), first: usize, second: usize) -> Address {
        // SAFETY: the caller's promise.
        unsafe {
            tidemark_list_heap(first, second, function, self.return_slot, self.frame_pointer_slot)
        }
    }
}

/// # Safety
/// `caller` is under way.
#[inline]
pub unsafe fn malloc(caller: Option<Caller>, bytes: usize) -> Address {
    // SAFETY: the promise under "Safety" covers the call through `caller`.
    unsafe {
        match caller {
            Some(caller) => caller.call(libc::malloc as _, bytes, 0),
            None => Address::of(libc::malloc(bytes)),
        }
    }
}

/// # Safety
/// `caller` is under way.
#[inline]
pub unsafe fn calloc(caller: Option<Caller>, bytes: usize) -> Address {
    // SAFETY: the promise under "Safety" covers the call through `caller`.
    unsafe {
        match caller {
            Some(caller) => caller.call(libc::calloc as _, 1, bytes),
            None => Address::of(libc::calloc(1, bytes)),
        }
    }
}

/// # Safety
/// `caller` is under way, and the alignment is a power of two.
#[inline]
pub unsafe fn memalign(caller: Option<Caller>, alignment: usize, bytes: usize) -> Address {
    // SAFETY: the promise under "Safety" covers the call through `caller`, and the alignment.
    unsafe {
        match caller {
            Some(caller) => caller.call(libc::memalign as _, alignment, bytes),
            None => Address::of(libc::memalign(alignment, bytes)),
        }
    }
}

/// # Safety
/// `caller` is under way, and the block came from `malloc` and is not used again.
#[inline]
pub unsafe fn free(caller: Option<Caller>, block: Address) {
    // SAFETY: the promise under "Safety" covers the call through `caller`, and the block.
    unsafe {
        match caller {
            Some(caller) => _ = caller.call(libc::free as _, block.0, 0),
            None => libc::free(block.as_ptr()),
        }
    }
}
