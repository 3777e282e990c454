//! The thread-local free list: cells of one kind and class that a thread has freed by hand, and
//! will use again first.
//!
//! The cells stay allocated, like the unused cells of a run, so neither freeing nor reusing one
//! needs an atomic operation. A cell's first word leads to the next cell, and its second word is a
//! tag by which a second free is noticed. Neither word looks like a pointer.

use crate::os::{Address, WORD};
use std::cell::Cell;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// All zeros is a valid, empty free list.
pub struct FreeList(Cell<Address>);

fn tag(cell: Address) -> Address {
    Address(cell.0 ^ 0xF4EE_9E37_79B9_7F4A)
}

/// Whether the cell is on some thread's free list.
///
/// # Safety
/// The cell is readable.
#[inline(always)]
pub unsafe fn is_on_free_list(cell: Address) -> bool {
    // SAFETY: the caller's promise, and a cell has at least two words.
    unsafe { (cell + WORD).load() == tag(cell) }
}

impl FreeList {
    /// Adds a cell. The list is valid after each step, because the child of another thread's `fork`
    /// may find it at any of them.
    ///
    /// # Safety
    /// The cell is allocated, nobody uses it, and no `trace` would read it.
    #[inline(always)]
    pub unsafe fn push(&self, cell: Address) {
        // SAFETY: the caller's promise.
        unsafe {
            cell.store(Address(!self.0.get().0));
            (cell + WORD).store(tag(cell));
        }
        compiler_fence(SeqCst);
        self.0.set(cell);
    }

    /// Takes the cell that was added last, and makes its first two words zero again.
    #[inline(always)]
    pub fn pop(&self) -> Option<Address> {
        let cell = Some(self.0.get()).filter(|cell| !cell.is_null())?;
        // SAFETY: `push` has made the cell ours.
        unsafe {
            // A program that has written to the cell since freeing it loses the rest of the list
            // until the next sweep.
            self.0.set(if is_on_free_list(cell) { Address(!cell.load().0) } else { Address::NULL });
            compiler_fence(SeqCst);
            cell.store(Address::NULL);
            (cell + WORD).store(Address::NULL);
        }
        Some(cell)
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.get().is_null()
    }
}
