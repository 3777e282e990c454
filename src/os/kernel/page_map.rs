//! Which pages hold data, so that the unused depths of a stack or an array needn't be scanned.
//!
//! A private page that is neither in memory nor in swap has never been written. A shared one may
//! have its data elsewhere, so those all count. Whatever the kernel won't tell counts too.

use super::pages::for_each_readable;
use crate::os::{Address, Descriptor, MappedVec, PAGE, Span, WORD};
use std::cell::OnceCell;

const PRESENT_OR_SWAPPED: u8 = 0b1100_0000;
const PAGES_PER_READ: usize = 64;

/// It is good for one pause, and asks the kernel nothing until it is used.
#[derive(Default)]
pub struct PageMap(OnceCell<Option<Sources>>);

struct Sources {
    records: Descriptor,
    /// The shared mappings, in order.
    shared: MappedVec<Span>,
}

impl Sources {
    fn open() -> Option<Self> {
        let sources = Self { records: open_pagemap()?, shared: shared_mappings()? };
        // An emulator or a masked `/proc` may have the file, with nothing true in it.
        let mut record = [0; WORD];
        let in_use = Address::of(&record).align_down(PAGE);
        (sources.read(in_use, &mut record) && holds_data(&record)).then_some(sources)
    }

    fn read(&self, first_page: Address, records: &mut [u8]) -> bool {
        self.records.read_at(records, first_page.0 / PAGE * WORD) == Some(records.len())
    }

    fn is_private(&self, span: Span) -> bool {
        let next = self.shared.partition_point(|shared| shared.end <= span.start);
        self.shared.get(next).is_none_or(|shared| shared.start >= span.end)
    }
}

fn holds_data(record: &[u8]) -> bool {
    record[WORD - 1] & PRESENT_OR_SWAPPED != 0
}

impl PageMap {
    /// Calls `visit` with each part of `span` that is readable and may have been written.
    pub fn for_each_used(&self, span: Span, mut visit: impl FnMut(Span)) {
        let sources = self.0.get_or_init(Sources::open).as_ref();
        for chunk in span.widen_to(PAGE).chunks(PAGES_PER_READ * PAGE) {
            let mut records = [0u8; PAGES_PER_READ * WORD];
            let records = &mut records[..chunk.len() / PAGE * WORD];
            let known =
                sources.is_some_and(|it| it.is_private(chunk) && it.read(chunk.start, records));
            for (page, record) in chunk.chunks(PAGE).zip(records.chunks(WORD)) {
                if !known || holds_data(record) {
                    for_each_readable(page.intersect(span), &mut visit);
                }
            }
        }
    }
}

/// `/proc/self` would name the main thread, which has no memory map once it has exited.
pub(super) fn open_pagemap() -> Option<Descriptor> {
    Descriptor::open(format_args!("/proc/thread-self/pagemap"))
}

fn shared_mappings() -> Option<MappedVec<Span>> {
    let maps = Descriptor::open(format_args!("/proc/thread-self/maps"))?.read_all()?;
    let mut shared = MappedVec::new();
    for line in maps.strip_suffix(b"\n")?.split(|&byte| byte == b'\n') {
        let mut fields = line.split(|&byte| byte == b' ');
        let (range, permissions) = (fields.next()?, fields.next()?);
        if *permissions.get(3)? != b'p' {
            let (start, end) = str::from_utf8(range).ok()?.split_once('-')?;
            let address = |text| usize::from_str_radix(text, 16).ok().map(Address);
            shared.push(Span::new(address(start)?, address(end)?)).ok()?;
        }
    }
    Some(shared)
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
