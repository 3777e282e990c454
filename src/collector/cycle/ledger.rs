//! The memory that a marking process shares with the program's: its marks, its results, and the keys
//! that the program has read through weak references meanwhile.
//!
//! The marking process *closes* the ledger once it has marked from every key in it. From then on
//! its marks are final, and no key can be added.

use crate::heap::{ForeignMarks, Heap, Tally};
use crate::os::memory::Mapping;
use crate::os::{Address, OutOfMemory, PAGE, WORD};
use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

const CLOSED: usize = 1 << (usize::BITS - 1);

/// All zeros is valid.
#[repr(C)]
struct Head {
    /// How many keys follow the head, and the bit `CLOSED`.
    keys: AtomicUsize,
    marked_bytes: AtomicUsize,
    /// What has been marked, and the part of that for weak slots. Read only after closing.
    result: Cell<(Tally, usize)>,
}

pub struct Ledger {
    pub marks: ForeignMarks,
    capacity: usize,
    memory: Mapping,
}

impl Ledger {
    /// With room for this many keys.
    pub fn new(heap: &Heap, capacity: usize) -> Result<Self, OutOfMemory> {
        let memory = Mapping::shared((size_of::<Head>() + capacity * WORD).next_multiple_of(PAGE))?;
        let marks = ForeignMarks::new(heap)?;
        Ok(Self { marks, capacity, memory })
    }

    fn head(&self) -> &Head {
        // SAFETY: the mapping starts with a head.
        unsafe { &*self.memory.span().start.as_ptr() }
    }

    fn place(&self, number: usize) -> Address {
        assert!(number < self.capacity, "each key is entered once, and belongs to an ephemeron");
        self.memory.span().start + size_of::<Head>() + number * WORD
    }

    /// Returns false if the ledger is closed.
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

    /// Closes the ledger, unless it has more than `keys` keys.
    pub fn close(&self, keys: usize, marked: Tally, linked_bytes: usize) -> bool {
        self.head().result.set((marked, linked_bytes));
        self.head().keys.compare_exchange(keys, keys | CLOSED, AcqRel, Acquire).is_ok()
    }

    pub fn result(&self) -> Option<(Tally, usize)> {
        (self.head().keys.load(Acquire) & CLOSED != 0).then(|| self.head().result.get())
    }

    pub fn report_progress(&self, marked_bytes: usize) {
        self.head().marked_bytes.store(marked_bytes, Relaxed);
    }

    pub fn progress(&self) -> usize {
        self.head().marked_bytes.load(Relaxed)
    }
}
