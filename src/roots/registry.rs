//! The roots and stacks that the program has registered.
//!
//! The registrations have a lock of their own, which a collector takes before it stops the world.
//! So changing them doesn't hold up allocation, and a `drop` callback may change them.

use super::stack_set::StackSet;
use super::statics::Statics;
use super::{Origin, RootSink};
use crate::heap::{AddressHashing, TraceFn, Visitor};
use crate::os::{Address, Lock, OutOfMemory, Span, WORD};
use std::collections::HashMap;
use std::hash::Hash;

pub static REGISTRY: Lock<Registry> = Lock::new(Registry::new());

/// Registrations that nest: one goes when it has been removed as often as it was added.
pub struct Counted<K> {
    table: HashMap<K, Registration, AddressHashing>,
}

struct Registration {
    count: usize,
    /// The largest size that the key was added with.
    size: usize,
}

impl<K: Copy + Eq + Hash> Counted<K> {
    const fn new() -> Self {
        Self { table: HashMap::with_hasher(AddressHashing::new()) }
    }

    pub fn add(&mut self, key: K, size: usize) -> Result<(), OutOfMemory> {
        self.table.try_reserve(1)?;
        let registration = self.table.entry(key).or_insert(Registration { count: 0, size });
        registration.count += 1;
        registration.size = registration.size.max(size);
        Ok(())
    }

    /// Takes back one registration of `key`, and returns whether there was one.
    pub fn remove(&mut self, key: K) -> bool {
        let Some(registration) = self.table.get_mut(&key) else { return false };
        registration.count -= 1;
        if registration.count == 0 {
            self.table.remove(&key);
        }
        true
    }
}

impl Counted<Address> {
    pub(super) fn spans(&self) -> impl Iterator<Item = Span> {
        self.table.iter().map(|(&start, registration)| Span::sized(start, registration.size))
    }
}

/// The registered roots and stacks. Whoever registers memory promises that it stays readable until
/// it is removed.
pub struct Registry {
    pub slots: Counted<Address>,
    pub ranges: Counted<Address>,
    pub stacks: StackSet,
    pub statics: Statics,
    /// The root visitors, keyed by their function and its data.
    pub visitors: Counted<(TraceFn, Address)>,
}

impl Registry {
    const fn new() -> Self {
        Self {
            slots: Counted::new(),
            ranges: Counted::new(),
            stacks: StackSet::new(),
            statics: Statics::new(),
            visitors: Counted::new(),
        }
    }

    /// Forgets everything, and frees the tables.
    pub fn clear(&mut self) {
        *self = Self::new();
    }

    /// Whether the program may have fibers. A root visitor counts, because it may report stacks of
    /// its own.
    pub(super) fn may_have_fibers(&self) -> bool {
        !(self.stacks.is_empty() && self.visitors.table.is_empty())
    }

    pub(super) fn scan(&self, sink: &mut dyn RootSink) {
        for &(visit, data) in self.visitors.table.keys() {
            sink.origin(Origin::Visitor(Address(visit as usize)));
            sink.pointer(data);
            // SAFETY: the program registered the function with this data.
            unsafe { visit(data.as_ptr(), &mut Visitor::for_roots(sink)) };
        }
        for span in self.slots.spans().chain(self.ranges.spans()).chain(self.statics.added()) {
            sink.origin(Origin::Registered(span));
            // SAFETY: the type's rule. A slot in a packed structure may be unaligned.
            unsafe {
                if span.len() == WORD && span.shrink_to(WORD).is_empty() {
                    sink.pointer(span.start.as_ptr::<Address>().read_unaligned());
                }
                sink.words(span);
            }
        }
    }
}
