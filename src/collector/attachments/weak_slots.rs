//! For embedders: words anywhere in memory that are set to zero when an object dies.

use super::survives;
use super::table::Table;
use crate::collector::Scope;
use crate::heap::Index;
use crate::os::{Address, OutOfMemory};

/// The start of a slot's target, with a flag in the low bit.
#[derive(Clone, Copy)]
struct Watch(usize);

impl Watch {
    fn new(target: Address, in_heap: bool) -> Self {
        Self(target.0 | usize::from(in_heap))
    }

    /// Null if the target is outside the heap.
    fn target(self) -> Address {
        Address(self.0 & !1)
    }

    /// The slot lies in a collected object, and is forgotten when that dies.
    fn in_heap(self) -> bool {
        self.0 & 1 != 0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MoveError {
    NotFound,
    /// The new slot is registered already.
    Taken,
    OutOfMemory,
}

/// Invariant: a slot is aligned, and is writable unless it lay in an object that has been freed.
#[derive(Default)]
pub struct WeakSlots(Table<Watch>);

impl WeakSlots {
    /// Returns whether the slot was registered already; it gets the new target either way.
    ///
    /// # Safety
    /// The slot is aligned, and lies in a collected object or stays writable until it is removed.
    pub unsafe fn add(
        &mut self,
        index: &Index,
        slot: Address,
        target: Address,
    ) -> Result<bool, OutOfMemory> {
        let target = index.find(target).map_or(Address::NULL, |object| object.start());
        Ok(self.0.insert(slot, Watch::new(target, index.find(slot).is_some()))?.is_some())
    }

    /// Returns whether it was registered.
    pub fn remove(&mut self, slot: Address) -> bool {
        self.0.remove(slot).is_some()
    }

    /// # Safety
    /// As for [`WeakSlots::add`], of `to`.
    pub unsafe fn move_to(
        &mut self,
        index: &Index,
        from: Address,
        to: Address,
    ) -> Result<(), MoveError> {
        let watch = self.0.get(from).ok_or(MoveError::NotFound)?;
        if from == to {
            return Ok(());
        } else if self.0.get(to).is_some() {
            return Err(MoveError::Taken);
        }
        let moved = Watch::new(watch.target(), index.find(to).is_some());
        self.0.insert(to, moved).map_err(|_| MoveError::OutOfMemory)?;
        self.0.remove(from);
        Ok(())
    }

    pub(super) fn clear_dead_targets(&mut self, scope: Scope, index: &Index) {
        self.0.retain(scope, |slot, watch| {
            let alive = survives(index, watch.target());
            if !alive && (!watch.in_heap() || index.find(slot).is_some()) {
                // SAFETY: the type's invariant.
                unsafe { slot.store(Address::NULL) };
            }
            alive
        });
    }

    pub(super) fn forget_dead(&mut self, scope: Scope, index: &Index) {
        self.0.retain(scope, |slot, watch| !watch.in_heap() || survives(index, slot));
    }

    pub(super) fn bytes(&self) -> usize {
        self.0.bytes()
    }

    pub(super) fn shrink(&mut self) {
        self.0.shrink();
    }

    pub(super) fn age(&mut self) {
        self.0.age();
    }
}
