//! What hangs on an object's life or death: finalizers, weak references, ephemerons and weak slots.
//!
//! Each is a record in a table, and the marker knows nothing of them. Once marking is complete, a
//! [`Settlement`] goes through the tables. A record that has survived a collection names only marked
//! objects, so a minor collection skips it.

mod dependents;
pub mod ephemerons;
mod finalizer;
pub mod finalizers;
mod queue;
mod ready;
pub(super) mod running;
mod settlement;
mod shard;
mod table;
mod weak_slots;

pub use dependents::{Dependent, Resolver};
pub use finalizer::{FinalizeFn, Finalizer, Order, Ready};
pub use settlement::Settlement;
pub use weak_slots::{MoveError, WeakSlots};

use super::Scope;
use crate::heap::{Heap, Index};
use crate::mark::Team;
use crate::os::{Address, memory};
use ephemerons::Ephemerons;
use finalizers::Finalizers;

#[derive(Default)]
pub struct Attachments {
    pub finalizers: Finalizers,
    pub ephemerons: Ephemerons,
    /// Cleared as soon as their targets are unreachable.
    pub short_slots: WeakSlots,
    /// Cleared only when no finalizer can reach their targets either.
    pub long_slots: WeakSlots,
    /// The most that the tables have taken since `malloc` last returned its free memory.
    peak_bytes: usize,
}

/// Whether the object at `address` is marked. Null stands for something outside the heap, which
/// never dies.
#[inline]
fn survives(index: &Index, address: Address) -> bool {
    address.is_null() || index.is_marked(address)
}

impl Attachments {
    /// Visits each pointer that counts only while other objects live.
    pub fn for_each_dependent(&self, scope: Scope, visit: &mut dyn FnMut(Dependent)) {
        self.ephemerons.for_each_dependent(scope, visit);
        self.finalizers.for_each_dependent(scope, visit);
    }

    pub(super) fn begin_collection(&mut self) {
        self.peak_bytes = self.peak_bytes.max(self.bytes());
        self.finalizers.begin_collection();
        self.short_slots.begin_collection();
        self.long_slots.begin_collection();
    }

    pub(super) fn has_slots(&self) -> bool {
        !(self.short_slots.is_empty() && self.long_slots.is_empty())
    }

    /// Takes a step in narrowing down the slots that the last pause may have to clear. Returns
    /// whether it has come to the end.
    pub(super) fn screen_slots(&mut self, scope: Scope, index: &Index) -> bool {
        self.short_slots.screen(scope, index) && self.long_slots.screen(scope, index)
    }

    pub(super) fn suspect_slots(&self) -> usize {
        self.short_slots.suspects() + self.long_slots.suspects()
    }

    /// The program reads slots without a call. So marking that is complete can be settled beside it
    /// only if every slot's fate is known now. If so, this clears those that it could read.
    pub(super) fn clear_readable_slots(&mut self, scope: Scope, index: &Index) -> bool {
        let known = !(self.has_slots()
            && (self.ephemerons.has_values() || self.finalizers.has_dependents()))
            && (self.long_slots.is_empty() || self.finalizers.len() == 0);
        if known {
            self.short_slots.clear_readable(scope, index);
            self.long_slots.clear_readable(scope, index);
        }
        known
    }

    /// Marks the target of every slot that the program could read. The world is stopped.
    pub(super) fn keep_slots_targets(&self, team: &mut Team, heap: &Heap) {
        let for_each = |visit: &mut dyn FnMut(Dependent)| {
            self.short_slots.for_each_as_dependent(heap.index(), visit);
            self.long_slots.for_each_as_dependent(heap.index(), visit);
            self.for_each_dependent(Scope::Full, visit);
        };
        dependents::mark(&for_each, team, heap);
    }

    /// About the memory that the tables take.
    pub(super) fn bytes(&self) -> usize {
        let slots = self.short_slots.bytes() + self.long_slots.bytes();
        self.finalizers.bytes() + self.ephemerons.bytes() + slots
    }

    /// Has `malloc` return what the tables have left behind, if they were far larger than both what
    /// they are and `keep`. No collection is under way.
    pub(super) fn trim(&mut self, keep: usize) {
        if self.peak_bytes / 2 > keep.max(self.bytes()) {
            self.peak_bytes = 0;
            self.finalizers.shrink();
            self.ephemerons.shrink();
            self.short_slots.shrink();
            self.long_slots.shrink();
            memory::trim_malloc();
        }
    }

    /// Counts the remaining records as old. Calls `malloc`, so it comes after the pause.
    pub(super) fn age(&mut self) {
        self.finalizers.age();
        self.ephemerons.age();
        self.short_slots.age();
        self.long_slots.age();
    }

    /// The program is freeing this object by hand.
    pub(super) fn forget(&mut self, object: Address) {
        self.finalizers.cancel(object);
        self.ephemerons.forget(object);
    }
}
