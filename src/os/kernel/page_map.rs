//! Which pages hold data, so that the unused depths of a stack or an array needn't be scanned.
//!
//! A private page that is neither in memory nor in swap has never been written. A shared page may
//! have its data elsewhere, so all shared pages count as used. So does any page that the kernel
//! won't tell about.

use super::maps::Maps;
use super::pages::{for_each_readable, is_readable};
use crate::os::{Address, Descriptor, ForkGeneration, Lock, MIB, MappedVec, PAGE, Span, WORD};
use std::cell::{Cell, OnceCell, RefCell};

const PRESENT: u64 = 1 << 63;
const SWAPPED: u64 = 1 << 62;
const FILE_OR_SHARED: u64 = 1 << 61;
const PAGES_PER_READ: usize = 4096;
/// Asking about a page takes as long as scanning this many bytes.
const BYTES_PER_QUESTION: usize = 64;
/// The cost that [`PageMap::cost`] reports is capped at this many bytes. The cost earns the heap
/// room, and mere address space mustn't earn it much.
const HIGHEST_COST: usize = 32 * MIB;

/// The kernel's map of the pages in use. A value is good for one pause, and asks the kernel nothing
/// until it is used.
#[derive(Default)]
pub struct PageMap {
    sources: OnceCell<Option<Sources>>,
    asked_pages: Cell<usize>,
}

struct Sources {
    file: Descriptor,
    records: RefCell<MappedVec<[u8; WORD]>>,
    /// The process's mappings in order, each with whether it is private. They are read only when
    /// needed, because with many stacks that takes long.
    mappings: OnceCell<MappedVec<(Span, bool)>>,
}

impl Sources {
    fn open() -> Option<Self> {
        let (file, mappings, mut records) = (open_pagemap()?, OnceCell::new(), MappedVec::new());
        records.reserve(PAGES_PER_READ).ok()?;
        // SAFETY: there is room, and a new mapping is zero.
        unsafe { records.set_len(PAGES_PER_READ) };
        let sources = Self { file, records: RefCell::new(records), mappings };
        // An emulator or a masked `/proc` may have the file, with nothing true in it.
        let mut truthful = false;
        let in_use = Span::sized(Address::of(&truthful), 1);
        (sources.for_each_used(in_use, true, &mut |_| truthful = true) && truthful)
            .then_some(sources)
    }

    /// The start of `span` that lies in one private mapping, up to what one read covers.
    fn private_part(&self, span: Span) -> Option<Span> {
        let mappings = self.mappings.get_or_init(|| mappings().unwrap_or_default());
        let next = mappings.partition_point(|(mapping, _)| mapping.end <= span.start);
        let &(mapping, private) = mappings.get(next)?;
        (private && mapping.contains(span.start)).then(|| first_read(span.intersect(mapping)))
    }

    /// Whether the top of a stack is anonymous memory, which a shared mapping never has.
    fn is_private_stack(&self, stack: Span) -> bool {
        let (top, mut records) = ((stack.end - 1).align_down(PAGE), [[0; WORD]; 2]);
        let records = &mut records[usize::from(top <= stack.start)..];
        let offset = (top.0 / PAGE + 1 - records.len()) * WORD;
        let is_anonymous =
            |&it: &[u8; WORD]| u64::from_ne_bytes(it) & (PRESENT | FILE_OR_SHARED) == PRESENT;
        self.file.read_at(records.as_flattened_mut(), offset).is_some()
            && records.iter().any(is_anonymous)
    }

    /// Visits the pieces of `part` that are readable and hold data, and returns whether the kernel
    /// has answered. `part` must be private, and short enough for one read to cover.
    fn for_each_used(&self, part: Span, one_mapping: bool, visit: &mut dyn FnMut(Span)) -> bool {
        let (pages, mut records) = (part.widen_to(PAGE), self.records.borrow_mut());
        let records = &mut records[..pages.len() / PAGE];
        let offset = pages.start.0 / PAGE * WORD;
        if self.file.read_at(records.as_flattened_mut(), offset) != Some(size_of_val(records)) {
            return false;
        }
        let (state, mut start) = (|it| u64::from_ne_bytes(it) & (PRESENT | SWAPPED), pages.start);
        for run in records.chunk_by(|&one, &next| state(one) == state(next)) {
            let span = Span::sized(start, run.len() * PAGE).intersect(part);
            start = start + run.len() * PAGE;
            match state(run[0]) {
                // One mapping has one protection.
                PRESENT if one_mapping && is_readable(span.start) => visit(span),
                0 => {}
                // A guard region passes for swapped.
                _ => for_each_readable(span, &mut *visit),
            }
        }
        true
    }
}

fn first_read(span: Span) -> Span {
    span.intersect(Span::sized(span.start.align_down(PAGE), PAGES_PER_READ * PAGE))
}

impl PageMap {
    /// Like [`PageMap::for_each_used`], for memory that is either all private or all shared.
    pub fn for_each_used_in_stack(&self, mut stack: Span, mut visit: impl FnMut(Span)) {
        let sources = self.sources.get_or_init(Sources::open).as_ref();
        if let Some(sources) = sources.filter(|it| !stack.is_empty() && it.is_private_stack(stack))
        {
            while !stack.is_empty() && sources.for_each_used(first_read(stack), false, &mut visit) {
                self.asked_pages.set(self.asked_pages.get() + first_read(stack).len() / PAGE);
                stack.start = first_read(stack).end;
            }
        }
        self.for_each_used(stack, visit);
    }

    /// Calls `visit` with each part of `span` that is readable and may have been written.
    pub fn for_each_used(&self, mut span: Span, mut visit: impl FnMut(Span)) {
        self.asked_pages.set(self.asked_pages.get() + span.len() / PAGE);
        let sources = self.sources.get_or_init(Sources::open).as_ref();
        while !span.is_empty() {
            let private = sources.and_then(|sources| Some((sources, sources.private_part(span)?)));
            let page = Span::new(span.start, (span.start + 1).align_up(PAGE).min(span.end));
            let part = private.map_or(page, |(_, part)| part);
            if !private.is_some_and(|(sources, _)| sources.for_each_used(part, true, &mut visit)) {
                for_each_readable(part, &mut visit);
            }
            span.start = part.end;
        }
    }

    /// What the questions so far have cost, as bytes that could have been scanned instead.
    pub fn cost(&self) -> usize {
        (self.asked_pages.get() * BYTES_PER_QUESTION).min(HIGHEST_COST)
    }
}

/// The page map's file, if it is being kept open, and the process that it describes. It is used
/// only under the heap's lock.
static RESERVED: Lock<Option<(Descriptor, ForkGeneration)>> = Lock::new(None);

/// Keeps the page map's file open for as long as that is `wanted`, if the process could change its
/// user. A process that has changed its user can't open its own page map any more.
pub fn reserve_pagemap(wanted: bool) {
    *RESERVED.lock() = None;
    // SAFETY: the calls have no arguments.
    if wanted && unsafe { libc::geteuid() == 0 || libc::getauxval(libc::AT_SECURE) != 0 } {
        let file = open_pagemap().and_then(Descriptor::make_lasting);
        *RESERVED.lock() = file.map(|file| (file, ForkGeneration::current()));
    }
}

/// Opens the page map, or failing that duplicates the reserved descriptor. The path avoids
/// `/proc/self`, which names the main thread, and that thread has no memory map once it has exited.
pub(super) fn open_pagemap() -> Option<Descriptor> {
    Descriptor::open(c"/proc/thread-self/pagemap").or_else(|| {
        let reserved = RESERVED.lock();
        let (file, process) = reserved.as_ref()?;
        (*process == ForkGeneration::current() && file.is_still_ours()).then(|| file.duplicate())?
    })
}

fn mappings() -> Option<MappedVec<(Span, bool)>> {
    let mut mappings = MappedVec::new();
    Maps::read()?.areas().try_for_each(|area| mappings.push((area.span, area.private))).ok()?;
    Some(mappings)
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
