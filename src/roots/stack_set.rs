//! The registered stacks, in order of address.
//!
//! A stack is *cold* while the [watch](super::stack_watch) answers for it, and otherwise *loose*:
//! every pause scans it.

use super::stretches::Stretches;
use crate::os::{Address, KIB, OutOfMemory, PAGE, Span};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

/// An insertion into both trees takes less than this much memory.
const TREE_MEMORY: usize = 16 * KIB;

/// One registration of a stack, whose memory a later stack may reuse.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct StackId {
    start: Address,
    serial: usize,
}

pub(super) struct Stack {
    /// The stack's memory, at the largest size that the stack was added with.
    pub span: Span,
    /// How often the stack has been added and not yet removed, since registrations nest.
    count: usize,
    serial: usize,
    /// If the stack is cold, this is how many bytes of its pages held data when it was last looked
    /// at.
    pub cold: Cell<Option<usize>>,
    /// The stack changes too often to be watched. The flag stays set until the next full
    /// collection.
    pub hot: Cell<bool>,
}

pub struct StackSet {
    pub(super) all: BTreeMap<Address, Stack>,
    /// Every loose stack, and perhaps some that have just become cold.
    pub(super) loose: BTreeMap<Address, Span>,
    /// The memory in which the watch has the stacks' writes tracked.
    pub(super) stretches: RefCell<Stretches>,
    largest: usize,
    added: usize,
    /// How often a cold stack has been taken from the watch.
    pub(super) escapes: usize,
}

impl StackSet {
    pub(super) const fn new() -> Self {
        Self {
            all: BTreeMap::new(),
            loose: BTreeMap::new(),
            stretches: RefCell::new(Stretches::new()),
            largest: 0,
            added: 0,
            escapes: 0,
        }
    }

    pub fn add(&mut self, start: Address, size: usize) -> Result<(), OutOfMemory> {
        // A `BTreeMap` can't report a lack of memory, so a trial allocation finds that out
        // beforehand.
        std::hint::black_box(&mut Vec::<u8>::new()).try_reserve_exact(TREE_MEMORY)?;
        self.added += 1;
        self.largest = self.largest.max(size);
        let (span, cold, hot) = (Span::sized(start, size), Cell::new(None), Cell::new(false));
        let stack = self.all.entry(start).or_insert(Stack {
            span,
            count: 0,
            serial: self.added,
            cold,
            hot,
        });
        stack.count += 1;
        stack.span.end = stack.span.end.max(span.end);
        self.escapes += usize::from(stack.cold.take().is_some());
        self.loose.insert(start, stack.span);
        Ok(())
    }

    /// Takes back one registration of the stack at `start`, and returns whether there was one.
    pub fn remove(&mut self, start: Address) -> bool {
        let Some(stack) = self.all.get_mut(&start) else { return false };
        stack.count -= 1;
        if stack.count == 0 {
            self.escapes += usize::from(stack.cold.get().is_some());
            let size = stack.span.len();
            self.all.remove(&start);
            self.loose.remove(&start);
            let vacant = self.gap_at(start);
            self.stretches.get_mut().release(vacant, size);
        }
        true
    }

    /// Closes the inherited tracker in a child process. The parent's memory stays tracked for as long as
    /// any process has that open.
    pub fn become_child(&mut self) {
        *self.stretches.get_mut() = Stretches::new();
    }

    /// The whole pages between the two stacks that are nearest to `address`.
    fn gap_at(&self, address: Address) -> Span {
        let below = self.all.range(..address).next_back().map_or(Address::NULL, |it| it.1.span.end);
        let above = self.all.range(address..).next().map_or(Address(usize::MAX), |it| *it.0);
        Span::new(below.min(above), above).shrink_to(PAGE)
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub(super) fn spans(&self) -> impl Iterator<Item = Span> {
        self.all.values().map(|stack| stack.span)
    }

    pub(super) fn overlapping(&self, span: Span) -> impl Iterator<Item = Span> {
        let near = self.all.range(Address(span.start.0.saturating_sub(self.largest))..span.end);
        near.map(|(_, stack)| stack.span).filter(move |stack| !stack.intersect(span).is_empty())
    }

    /// The smallest stack that has this address.
    pub fn at(&self, address: Address) -> Option<StackId> {
        let start = self.overlapping(Span::sized(address, 1)).min_by_key(|it| it.len())?.start;
        Some(StackId { start, serial: self.all.get(&start)?.serial })
    }

    pub fn has(&self, id: StackId) -> bool {
        self.all.get(&id.start).is_some_and(|stack| stack.serial == id.serial)
    }
}
