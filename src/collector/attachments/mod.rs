//! What hangs on an object's life or death: finalizers, weak references, ephemerons and weak slots.
//!
//! Each is a record in a table, and the marker knows nothing of them. Once marking is complete the
//! tables are gone through. A record that has survived a collection names only marked objects, so a
//! minor collection skips it.

mod dependents;
pub mod ephemerons;
mod finalizer;
pub mod finalizers;
mod queue;
mod ready;
pub(super) mod running;
mod shard;
mod table;
mod weak_slots;

pub use dependents::Dependent;
pub use finalizer::{FinalizeFn, Finalizer, Order, Ready};
pub use weak_slots::{MoveError, WeakSlots};

use super::Scope;
use crate::heap::{Heap, Index};
use crate::mark::Team;
use crate::os::{Address, memory};
use ephemerons::Ephemerons;
use finalizers::Finalizers;
use std::time::Instant;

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

    /// Marks until nothing more is reachable, or until the deadline. Returns which it was.
    pub(super) fn complete_marking(
        &self,
        scope: Scope,
        team: &mut Team,
        heap: &Heap,
        deadline: Option<Instant>,
    ) -> bool {
        dependents::mark(&|visit| self.for_each_dependent(scope, visit), team, heap, deadline)
    }

    /// Acts on the marks, which are complete. Objects with finalizers come back to life here.
    pub(super) fn settle(&mut self, scope: Scope, team: &mut Team, heap: &Heap) {
        let index = heap.index();
        self.peak_bytes = self.peak_bytes.max(self.bytes());
        self.ephemerons.clear_dead_keys(scope, index);
        self.short_slots.clear_dead_targets(scope, index);
        let (pending, traced) = (self.finalizers.will_outdate_traces(), team.external_traces());
        self.finalizers.revived_any = self.finalizers.revive_dead(scope, team, heap);
        if self.finalizers.revived_any {
            self.complete_marking(scope, team, heap, None);
        }
        self.finalizers.hold_external = pending || team.external_traces() > traced;
        self.long_slots.clear_dead_targets(scope, index);
        self.ephemerons.forget_dead(scope, index);
        self.short_slots.forget_dead(scope, index);
        self.long_slots.forget_dead(scope, index);
    }

    /// About the memory that the tables take.
    pub(super) fn bytes(&self) -> usize {
        let slots = self.short_slots.bytes() + self.long_slots.bytes();
        self.finalizers.bytes() + self.ephemerons.bytes() + slots
    }

    /// Has `malloc` return what the tables have left behind, if they were far larger than both what
    /// they are and `keep`.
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
