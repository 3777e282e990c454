//! Telling which register a word at the low end of a stopped thread's stack came from.
//!
//! ```text
//! stack pointer -> [ 0 | r15 .. rbx ] [ handler ] [ restorer | ucontext | vectors ] [ red zone ]
//!                    the spill         only in a thread that a signal has stopped
//! ```

use crate::os::checkers::load_defined;
use crate::os::{Address, KIB, Span, WORD};
use libc::{c_int, mcontext_t, ucontext_t};
use std::mem::offset_of;

/// The registers in the order in which `asm/registers.s` leaves them, after one word of padding.
const SPILLED: [&str; 6] = ["r15", "r14", "r13", "r12", "rbp", "rbx"];
/// The general registers, in the order of `mcontext_t`.
const GENERAL: [&str; 15] = [
    "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15", "rdi", "rsi", "rbp", "rbx", "rdx", "rax",
    "rcx",
];
const GENERAL_AT: usize = offset_of!(ucontext_t, uc_mcontext) + offset_of!(mcontext_t, gregs);
const STACK_POINTER_AT: usize = GENERAL_AT + libc::REG_RSP as usize * WORD;
const VECTORS_AT: usize = offset_of!(ucontext_t, uc_mcontext) + offset_of!(mcontext_t, fpregs);
const RED_ZONE: usize = 128;
/// The handler's frames are shorter than this, and so is the way from a context to its vectors.
const NEARBY: usize = KIB;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Register {
    General(&'static str),
    /// One of the vector registers. Their layout depends on the processor, so they aren't told
    /// apart.
    Vector,
}

/// Where a thread's registers are saved. Invariant: the thread stands still for as long as this
/// value is used.
#[derive(Clone, Copy)]
pub struct SavedRegisters {
    spill: Address,
    /// The kernel's `ucontext_t`.
    context: Option<Address>,
}

impl SavedRegisters {
    /// # Safety
    /// A thread has spilled its registers at `stack_pointer`, inside the handler of `signal` if
    /// there is one, and stays there while the result is used.
    pub unsafe fn at(stack_pointer: Address, signal: Option<c_int>) -> Self {
        // SAFETY: the search ends in the signal's frame, whose vectors alone are longer than what
        // is read beyond a candidate.
        let word = |slot| unsafe { load_defined(slot) };
        // The handler's return address comes just before the context. A return address that an
        // earlier signal has left behind isn't followed by a context that points at its own
        // vectors.
        let context = signal.and_then(restorer).and_then(|restorer| {
            Span::sized(stack_pointer + WORD, NEARBY).words().find(|&context| {
                word(context - WORD) == restorer
                    && Span::sized(context, NEARBY).contains(word(context + VECTORS_AT))
            })
        });
        Self { spill: stack_pointer, context }
    }

    /// The register that `slot`, which holds `value`, is a copy of.
    pub fn copied_to(self, slot: Address, value: Address) -> Option<Register> {
        let Some(context) = self.context else {
            let mut spilled = Span::sized(self.spill + WORD, SPILLED.len() * WORD).words();
            return Some(Register::General(SPILLED[spilled.position(|saved| saved == slot)?]));
        };
        // SAFETY: the type's invariant.
        let field = |offset| unsafe { load_defined(context + offset) };
        if !Span::new(self.spill, field(STACK_POINTER_AT) - RED_ZONE).contains(slot) {
            return None;
        }
        // The register is found by its value, because the handler's own frames hold further copies.
        match (0..GENERAL.len()).find(|number| field(GENERAL_AT + number * WORD) == value) {
            Some(number) => Some(Register::General(GENERAL[number])),
            None => (slot >= field(VECTORS_AT)).then_some(Register::Vector),
        }
    }
}

/// Where the signal's handler returns to.
fn restorer(signal: c_int) -> Option<Address> {
    // SAFETY: the structure is valid when zeroed, and the call only fills it.
    let action = unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action
    };
    action.sa_restorer.map(|code| Address(code as usize))
}
