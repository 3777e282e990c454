//! One marker's state, and how the words that it is given become marks and work.
//! [`super::scan`] has the loop that does the work.

use super::DISPLACEMENTS;
use super::batch::GatherBuffer;
use super::candidates::{Candidates, STRIDE};
use super::worklist::LocalWorklist;
use crate::heap::{Index, Sink};
use crate::os::{Address, OutOfMemory, Span, WORD, checkers, memory};
use crate::roots::RootSink;

#[derive(Clone, Copy)]
pub struct Rules {
    /// Pointers in the heap count at any offset, not only at the registered displacements.
    pub interior: bool,
    pub verify: bool,
}

pub struct Marker {
    pub(super) index: Index,
    pub(super) rules: Rules,
    /// Memcheck watches, so words must be copied before they are looked at.
    pub(super) checked: bool,
    pub(super) world_stopped: bool,
    /// The collection is a minor one.
    pub(super) young_only: bool,
    /// The candidates come from roots.
    pub(super) in_roots: bool,
    /// The candidates are never left full between calls.
    pub(super) candidates: Candidates,
    pub(super) worklist: LocalWorklist,
    pub(super) gather_buffer: Box<GatherBuffer>,
    /// The processor has AVX2, and the bit instructions that came with it.
    pub(super) wide: bool,
    /// The marker has scanned this many words since it was made.
    pub(super) scanned: usize,
}

impl Marker {
    pub(super) fn new(index: Index, rules: Rules) -> Result<Self, OutOfMemory> {
        Ok(Self {
            index,
            rules,
            checked: checkers::under_memcheck(),
            world_stopped: false,
            young_only: false,
            in_roots: true,
            worklist: LocalWorklist::new()?,
            candidates: Candidates::new()?,
            // SAFETY: the buffer is an array of numbers.
            gather_buffer: unsafe { memory::try_box_zeroed()? },
            wide: is_x86_feature_detected!("avx2")
                && is_x86_feature_detected!("bmi1")
                && is_x86_feature_detected!("bmi2")
                && is_x86_feature_detected!("popcnt"),
            scanned: 0,
        })
    }

    pub fn scanned_bytes(&self) -> usize {
        self.scanned * WORD
    }

    pub(super) fn has_work(&self) -> bool {
        !self.candidates.is_empty() || self.worklist.backlog() > 0
    }

    /// Turns the grey cells of this many groups into tasks, which other markers can take.
    pub(super) fn claim_for_others(&mut self, groups: usize) {
        if let Some(index) = self.index.blocks() {
            self.worklist.claim_for_others(index, groups);
        }
    }

    /// Makes what the candidates point at grey or marked, and leaves no candidate.
    #[inline(never)]
    pub(super) fn resolve(&mut self) {
        if self.candidates.is_empty() {
            return;
        }
        if self.rules.verify {
            self.note_dangling();
        }
        if let Some(index) = self.index.blocks() {
            if self.young_only {
                self.candidates.drop_old(index);
            }
            match self.rules.interior || self.in_roots {
                true => self.candidates.note_cells::<true>(index, &mut self.worklist.greys),
                false => self.candidates.note_cells::<false>(index, &mut self.worklist.greys),
            }
        }
        if !self.candidates.is_empty() {
            self.resolve_singly();
        }
    }

    #[inline(always)]
    pub(super) fn resolve_if_full(&mut self) {
        if self.candidates.is_full() {
            self.resolve();
        }
    }

    /// Resolves the candidates in the plain way. That serves for large and awaited objects, for
    /// `heap=list`, and when the greys can't grow.
    #[inline(never)]
    fn resolve_singly(&mut self) {
        let interior = self.rules.interior || self.in_roots;
        for &candidate in self.candidates.as_slice() {
            match (self.index.find(candidate), self.index.blocks()) {
                (Some(object), _)
                    if interior || DISPLACEMENTS.allow(candidate - object.start()) =>
                {
                    self.worklist.mark(object)
                }
                (None, Some(index)) => index.note_false_pointer(candidate),
                _ => {}
            }
        }
        self.candidates.clear();
    }

    #[cold]
    fn note_dangling(&self) {
        let Some(index) = self.index.blocks().filter(|_| !self.in_roots) else { return };
        for &word in self.candidates.as_slice().iter().filter(|&&word| index.find(word).is_none()) {
            index.note_dangling(Span::sized(word, 1));
        }
    }
}

impl Sink for Marker {
    #[inline]
    fn pointer(&mut self, pointer: Address) {
        self.candidates.push_if(pointer, self.index.bounds().contains(pointer));
        self.scanned += 1;
        self.resolve_if_full();
    }

    unsafe fn words(&mut self, span: Span) {
        let span = span.shrink_to(WORD);
        if self.checked {
            // SAFETY: the caller's promise.
            return unsafe { checkers::for_each_word(span, |_, word| self.pointer(word)) };
        }
        let (bounds, mut start) = (self.index.bounds(), span.start);
        while start < span.end {
            let words = ((span.end - start) / WORD).min(STRIDE);
            // SAFETY: the caller's promise, and the candidates are never left full.
            unsafe { self.candidates.add_words(start, words, bounds, self.wide) };
            self.resolve_if_full();
            start = start + words * WORD;
        }
        self.scanned += span.len() / WORD;
    }
}

impl RootSink for Marker {}
