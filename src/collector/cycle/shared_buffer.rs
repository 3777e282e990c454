//! The memory through which the program and its marking copy talk: the keys that the program has read
//! through weak references meanwhile, and the copy's progress and its report.
//!
//! The copy *closes* the buffer once it has marked from every key in it. From then on its marks are
//! final, and no key can be added.

use super::audit::Fault;
use crate::collector::references::Revived;
use crate::heap::Tally;
use crate::os::memory::Mapping;
use crate::os::{Address, OutOfMemory, PAGE, WORD};
use std::cell::Cell;
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};

const CLOSED: usize = 1 << (usize::BITS - 1);

/// What the copy has to report besides its marks.
#[derive(Clone, Copy, Default)]
pub struct CopyReport {
    pub marked: Tally,
    /// The parts of that which it has marked only for links, and only for the keys in the buffer.
    pub linked_bytes: usize,
    pub revived: Revived,
    /// What `verify` has found.
    pub fault: Option<Fault>,
}

/// All zeros is valid.
#[repr(C)]
struct Head {
    /// How many keys follow the head, and the bit `CLOSED`.
    keys: AtomicUsize,
    marked_bytes: AtomicUsize,
    /// The copy has given up, to free its memory.
    made_way: AtomicBool,
    /// The report is written before closing, and read only after it.
    report: Cell<MaybeUninit<CopyReport>>,
}

pub struct SharedMarkBuffer {
    capacity: usize,
    memory: Mapping,
}

impl SharedMarkBuffer {
    /// Makes a buffer with room for this many keys.
    pub fn new(capacity: usize) -> Result<Self, OutOfMemory> {
        let memory = Mapping::shared((size_of::<Head>() + capacity * WORD).next_multiple_of(PAGE))?;
        Ok(Self { capacity, memory })
    }

    fn head(&self) -> &Head {
        // SAFETY: the mapping starts with a head.
        unsafe { &*self.memory.span().start.as_ptr() }
    }

    fn place(&self, number: usize) -> Address {
        assert!(number < self.capacity, "each key is entered once, and belongs to an ephemeron");
        self.memory.span().start + size_of::<Head>() + number * WORD
    }

    /// Returns false if the buffer is closed.
    pub fn enter_key(&self, key: Address) -> bool {
        let number = self.head().keys.load(Acquire);
        number & CLOSED == 0 && {
            // SAFETY: the place is in the mapping, and the other process doesn't read it yet.
            unsafe { self.place(number).store(key) };
            self.head().keys.compare_exchange(number, number + 1, AcqRel, Acquire).is_ok()
        }
    }

    pub fn key(&self, number: usize) -> Option<Address> {
        // SAFETY: the place is in the mapping.
        (number < self.head().keys.load(Acquire)).then(|| unsafe { self.place(number).load() })
    }

    /// Closes the buffer, unless it has more than `keys` keys.
    pub fn close(&self, keys: usize, report: CopyReport) -> bool {
        self.head().report.set(MaybeUninit::new(report));
        self.head().keys.compare_exchange(keys, keys | CLOSED, AcqRel, Acquire).is_ok()
    }

    /// The copy's report, once it has closed the buffer.
    pub fn report(&self) -> Option<CopyReport> {
        let closed = self.head().keys.load(Acquire) & CLOSED != 0;
        // SAFETY: `close` has written the report.
        closed.then(|| unsafe { self.head().report.get().assume_init() })
    }

    pub fn make_way(&self) {
        self.head().made_way.store(true, Relaxed);
    }

    pub fn has_made_way(&self) -> bool {
        self.head().made_way.load(Relaxed)
    }

    pub fn report_progress(&self, marked_bytes: usize) {
        self.head().marked_bytes.store(marked_bytes, Relaxed);
    }

    pub fn progress(&self) -> usize {
        self.head().marked_bytes.load(Relaxed)
    }
}
