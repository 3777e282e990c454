//! The double check of `verify`: a fresh trace that shares no code with the markers.
//!
//! A pause has marked from all roots. If, in addition, no marked object points at an unmarked one,
//! then the marks cover everything that a full trace from those roots would reach.

use crate::heap::{GROUP, Heap, Index, Object, Scan, Sink, bit, has};
use crate::mark::{DISPLACEMENTS, Rules};
use crate::os::{Address, MappedVec, OutOfMemory, PAGE, Span, checkers};
use crate::threads::Thread;

/// A marked object, and an unmarked one that it points at.
#[derive(Clone, Copy)]
pub struct Fault {
    pub holder: Address,
    pub missed: Address,
}

/// Some of 64 adjacent cells.
#[derive(Clone, Copy)]
struct Cells {
    first: Address,
    size: usize,
    bits: u64,
}

/// The objects that were allocated when marking ended, less those that have been audited since.
pub struct Unaudited(MappedVec<Cells>);

impl Unaudited {
    pub fn new(heap: &Heap) -> Result<Self, OutOfMemory> {
        let (mut all, mut result) = (MappedVec::<Cells>::new(), Ok(()));
        let mut add = |object: Object| {
            let (size, bits) = (object.entry().size(), bit(object.cell()));
            let first = object.start() - object.cell() % GROUP * size;
            match all.last_mut().filter(|last| last.first == first) {
                Some(last) => last.bits |= bits,
                None => result = result.and_then(|()| all.push(Cells { first, size, bits })),
            }
        };
        heap.for_each_object(true, &mut add);
        heap.for_each_object(false, &mut add);
        result.map(|()| Self(all))
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|cells| cells.bits.count_ones() as usize).sum()
    }

    /// Takes the objects that are marked by now off the list, and visits each. Those that have been
    /// freed by hand go too, since their cells may get new objects.
    pub fn remove_marked(&mut self, index: &Index, mut visit: impl FnMut(Object)) {
        let mut kept = 0;
        for number in 0..self.0.len() {
            let Cells { first, size, mut bits } = self.0[number];
            let (listed, end) = (bits, GROUP - bits.leading_zeros() as usize);
            for cell in (0..end).filter(|&cell| has(listed, cell)) {
                let object = index.find(first + cell * size);
                if object.is_none_or(Object::is_marked) {
                    bits ^= bit(cell);
                }
                if let Some(object) = object.filter(|object| object.is_marked()) {
                    visit(object);
                }
            }
            self.0[kept] = Cells { first, size, bits };
            kept += usize::from(bits != 0);
        }
        self.0.truncate(kept);
    }

    /// Audits the objects that are marked by now. The program can't change them meanwhile.
    pub fn audit_marked(
        &mut self,
        index: &Index,
        rules: Rules,
        threads: &[&Thread],
    ) -> Option<Fault> {
        let (mut audit, mut fault) = (Audit { index, rules, missed: None }, None);
        self.remove_marked(index, |holder| {
            audit.scan(holder, threads);
            fault = fault.or(audit.missed.map(|missed| Fault { holder: holder.start(), missed }));
        });
        fault
    }
}

struct Audit<'a> {
    index: &'a Index,
    rules: Rules,
    missed: Option<Address>,
}

impl Audit<'_> {
    /// A fiber's stack may be an object. Below the stack pointer its thread goes on writing to it
    /// during a pause, and these very frames may be there.
    fn scan(&mut self, holder: Object, threads: &[&Thread]) {
        let span = holder.span();
        let candidates = threads.iter().take_while(|_| span.len() >= PAGE);
        let pointers = candidates.map(|thread| thread.position.get().stack_pointer);
        match pointers.filter(|&pointer| span.contains(pointer)).max() {
            None => self.index.visit_children(holder, self),
            Some(pointer) if holder.entry().kind.get().scan == Scan::Words => {
                // SAFETY: an object can be read.
                unsafe { self.words(Span::new(pointer, span.end)) }
            }
            Some(_) => {}
        }
    }
}

impl Sink for Audit<'_> {
    fn pointer(&mut self, pointer: Address) {
        // A word that pointed here before the object came is a coincidence, not a reference.
        let stale = || self.index.blocks().is_some_and(|index| index.was_dangling(pointer));
        if let Some(object) = self.index.find(pointer)
            && !object.is_marked()
            && (self.rules.interior || DISPLACEMENTS.allow(pointer - object.start()))
            && !stale()
        {
            self.missed = Some(object.start());
        }
    }

    unsafe fn words(&mut self, span: Span) {
        // SAFETY: the caller's promise.
        unsafe { checkers::for_each_word(span, |_, word| self.pointer(word)) }
    }
}
