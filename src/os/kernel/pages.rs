//! Questions about pages that must not be touched to find the answer: guard pages, and the unused
//! depths of a stack.

use crate::os::{Address, Descriptor, PAGE, Span, WORD, checkers};
use std::cell::OnceCell;

/// Whether a load from `address` would succeed. The kernel compares the word for a futex operation
/// that moves no waiter, and reports a fault as an error.
pub fn is_readable(address: Address) -> bool {
    let word = address.align_down(WORD).0;
    let compare = libc::FUTEX_CMP_REQUEUE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: with both counts zero, the call changes nothing.
    let probe = || unsafe { libc::syscall(libc::SYS_futex, word, compare, 0, 0usize, word, 0) };
    checkers::unreported(probe) >= 0 || crate::os::errno() != libc::EFAULT
}

/// Calls `visit` with each part of `span` that lies in a readable page.
pub fn for_each_readable(span: Span, mut visit: impl FnMut(Span)) {
    for page in span.widen_to(PAGE).chunks(PAGE).filter(|page| is_readable(page.start)) {
        visit(page.intersect(span));
    }
}

/// The lowest page from which everything up to `top` is mapped, looking no lower than `floor`.
pub fn mapped_down_to(top: Address, floor: Address) -> Address {
    let mut residency = [0u8; 256];
    let (mut low, floor) = (top.align_down(PAGE), floor.align_down(PAGE));
    let mut step = residency.len() * PAGE;
    while low > floor && step >= PAGE {
        let len = step.min(low - floor);
        // SAFETY: the buffer has a byte for each page asked about.
        match unsafe { libc::mincore((low - len).as_ptr(), len, residency.as_mut_ptr()) } {
            0 => low = low - len,
            _ => step /= 2,
        }
    }
    low
}

/// The kernel's record of which pages hold data. `mincore` can't serve: it leaves out pages that
/// are in swap.
#[derive(Default)]
pub struct PageMap(OnceCell<Option<Descriptor>>);

impl PageMap {
    const PRESENT_OR_SWAPPED: u8 = 0b1100_0000;
    const PAGES_PER_READ: usize = 64;

    /// Calls `visit` with each part of `span` that is readable and has ever been written. Without
    /// `/proc`, that is every readable part.
    pub fn for_each_used(&self, span: Span, mut visit: impl FnMut(Span)) {
        let file = self.0.get_or_init(open_pagemap).as_ref();
        for chunk in span.widen_to(PAGE).chunks(Self::PAGES_PER_READ * PAGE) {
            let mut records = [0u8; Self::PAGES_PER_READ * WORD];
            let records = &mut records[..chunk.len() / PAGE * WORD];
            let read = file.and_then(|file| file.read_at(records, chunk.start.0 / PAGE * WORD));
            let known = read == Some(records.len());
            for (page, record) in chunk.chunks(PAGE).zip(records.chunks(WORD)) {
                if !known || record[WORD - 1] & Self::PRESENT_OR_SWAPPED != 0 {
                    for_each_readable(page.intersect(span), &mut visit);
                }
            }
        }
    }
}

/// `/proc/self` would name the main thread, which has no memory map once it has exited.
pub(in crate::os) fn open_pagemap() -> Option<Descriptor> {
    Descriptor::open(format_args!("/proc/thread-self/pagemap"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::memory;

    #[test]
    fn only_written_and_readable_pages_count_as_used() {
        let span = memory::map(4 * PAGE).unwrap();
        // SAFETY: the mapping is this test's own.
        unsafe {
            Span::sized(span.start, 2 * PAGE).fill(1);
            libc::mprotect(span.start.as_ptr(), PAGE, libc::PROT_NONE);
        }
        let mut used = Vec::new();
        PageMap::default().for_each_used(span, |part| used.push(part));
        assert_eq!(used, [Span::sized(span.start + PAGE, PAGE)]);
    }
}
