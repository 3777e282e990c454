//! The roots that point at objects: noted while the world is stopped, and named afterwards.

use super::output::Name;
use crate::collector::calls::frozen::Frozen;
use crate::heap::Sink;
use crate::os::saved_registers::{Register, SavedRegisters};
use crate::os::symbols::{Location, with_location};
use crate::os::{Address, MappedVec, OutOfMemory, Span, checkers};
use crate::roots::{Missing, Origin, RootSink};
use std::fmt::{self, Display};

/// What neighbouring roots have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Source {
    origin: Origin,
    register: Option<Register>,
}

#[derive(Clone, Copy)]
pub struct Root {
    source: Source,
    /// Where the pointer is kept, or null if it was handed over by value.
    slot: Address,
    pub pointer: Address,
}

/// The roots in the order of the scan, which has the stacks after the roots that have names.
#[derive(Default)]
pub struct RootList {
    sources: MappedVec<Source>,
    /// Each root is the number of its source, its slot and its pointer.
    roots: MappedVec<(usize, Address, Address)>,
}

impl RootList {
    pub fn gather(heap: &Frozen<'_>) -> Result<Result<Self, OutOfMemory>, Missing> {
        let (list, origin) = (Ok(Self::default()), Origin::Global);
        let mut gatherer = Gatherer { heap, list, origin, registers: None };
        heap.scan_roots(&mut gatherer)?;
        Ok(gatherer.list)
    }

    fn push(&mut self, Root { source, slot, pointer }: Root) -> Result<(), OutOfMemory> {
        if self.sources.last() != Some(&source) {
            self.sources.push(source)?;
        }
        self.roots.push((self.sources.len() - 1, slot, pointer))
    }

    pub fn iter(&self) -> impl Iterator<Item = Root> {
        let root = |&(source, slot, pointer)| Root { source: self.sources[source], slot, pointer };
        self.roots.iter().map(root)
    }
}

struct Gatherer<'a> {
    heap: &'a Frozen<'a>,
    list: Result<RootList, OutOfMemory>,
    origin: Origin,
    registers: Option<SavedRegisters>,
}

impl Gatherer<'_> {
    #[inline]
    fn note(&mut self, slot: Address, pointer: Address) {
        if self.heap.index().find(pointer).is_some()
            && let Ok(list) = &mut self.list
        {
            let register = self.registers.and_then(|saved| saved.copied_to(slot, pointer));
            let source = Source { origin: self.origin, register };
            if let Err(error) = list.push(Root { source, slot, pointer }) {
                self.list = Err(error);
            }
        }
    }
}

impl Sink for Gatherer<'_> {
    fn pointer(&mut self, pointer: Address) {
        self.note(Address::NULL, pointer);
    }

    unsafe fn words(&mut self, span: Span) {
        // SAFETY: the caller's promise.
        unsafe { checkers::for_each_word(span, |slot, word| self.note(slot, word)) }
    }
}

impl RootSink for Gatherer<'_> {
    fn origin(&mut self, origin: Origin) {
        self.origin = origin;
        self.registers =
            if let Origin::Stack(id) = origin { self.heap.registers(id) } else { None };
    }
}

impl Root {
    pub fn origin(self) -> Origin {
        self.source.origin
    }
}

/// Formatting a root calls the loader, so the heap's lock must not be held.
impl Display for Root {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let slot = self.slot;
        match self.source.origin {
            Origin::Global => write!(out, "global {}", Symbol(slot)),
            Origin::Startup => write!(out, "slot {slot:?} of argv or the environment"),
            Origin::Stack(thread) => match self.source.register {
                Some(Register::General(name)) => write!(out, "register {name} of thread {thread}"),
                Some(Register::Vector) => write!(out, "a vector register of thread {thread}"),
                None => write!(out, "stack slot {slot:?} of thread {thread}"),
            },
            Origin::ThreadLocal(thread) => write!(out, "thread-local {slot:?} of thread {thread}"),
            Origin::Fiber(stack) if slot.is_null() => {
                write!(out, "the registration of stack {:?}", stack.start)
            }
            Origin::Fiber(stack) => {
                write!(out, "slot {slot:?} of registered stack {:?}", stack.start)
            }
            Origin::Registered(range) if slot <= range.start => {
                write!(out, "registered root {}", Symbol(range.start))
            }
            Origin::Registered(range) => {
                write!(
                    out,
                    "offset {} of registered range {}",
                    slot - range.start,
                    Symbol(range.start)
                )
            }
            Origin::Visitor(function) => write!(out, "root visitor {}", Symbol(function)),
            Origin::Collector(what) => out.write_str(what),
        }
    }
}

/// An address, as well as the loader can name it.
struct Symbol(Address);

impl Display for Symbol {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        with_location(self.0, |location| {
            let Some(Location { module, offset, symbol }) = location else {
                return write!(out, "{:?}", self.0);
            };
            match symbol {
                Some((name, 0)) => write!(out, "{} in {}", Name(name), Name(module)),
                Some((name, offset)) => write!(out, "{}+{offset} in {}", Name(name), Name(module)),
                None => write!(out, "{}+{offset:#x}", Name(module)),
            }
        })
    }
}
