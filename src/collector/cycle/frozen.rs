//! A look at the heap and its roots while every other thread stands still.

use super::stopping::Obstacle;
use crate::collector::attachments::Attachments;
use crate::collector::lock::STATE;
use crate::collector::{Error, Region, lock};
use crate::heap::Index;
use crate::mark::Rules;
use crate::os::saved_registers::SavedRegisters;
use crate::os::{Address, ThreadId};
use crate::profile::Profile;
use crate::roots::{Missing, Origin, Registry, RootSink, Roots};

/// While it exists, the rules of a pause hold: no `malloc`, no stdio, no call to the loader.
pub struct Frozen<'a> {
    region: &'a Region,
    registry: &'a Registry,
}

impl Frozen<'_> {
    /// Every object in it has been handed to the program and hasn't been found dead.
    pub fn index(&self) -> &Index {
        self.region.heap.index()
    }

    pub fn rules(&self) -> Rules {
        self.region.rules()
    }

    pub fn attachments(&self) -> &Attachments {
        &self.region.attachments
    }

    pub fn profile(&self) -> Option<&Profile> {
        self.region.profile.as_ref()
    }

    pub fn registers(&self, id: ThreadId) -> Option<SavedRegisters> {
        let thread = self.region.world.threads().iter().find(|thread| thread.id.get() == id)?;
        let signalled = !thread.is_current() && !thread.parking.is_blocking();
        let signal = signalled.then_some(self.region.options.signal);
        // SAFETY: a position comes from the spill, and its thread stands still.
        Some(unsafe { SavedRegisters::at(thread.position.get().stack_pointer, signal) })
    }

    /// Gives `sink` the roots that a full collection would start from.
    pub fn scan_roots(&self, sink: &mut dyn RootSink) -> Result<(), Missing> {
        let Region { world, heap, members, attachments, .. } = self.region;
        let (threads, selection) = (world.threads(), self.region.selection());
        Roots { threads, registry: self.registry, heap, selection }.scan(sink)?;
        sink.origin(Origin::Collector("the result of a thread that hasn't been joined"));
        members.results.scan(threads, sink);
        sink.origin(Origin::Collector("a finalizer that is waiting or running"));
        attachments.finalizers.scan(sink);
        sink.origin(Origin::Collector("an uncollectable object"));
        for entry in heap.revisited().filter(|entry| entry.kind.get().uncollectable) {
            for marked in [true, false] {
                entry.for_each_object(marked, |object| sink.pointer(object.start()));
            }
        }
        Ok(())
    }
}

/// Runs `look` with the world stopped. The caller's registers have been spilled at `stack_pointer`.
/// Nothing is marked, and only what an earlier collection found dead is freed.
pub fn with_frozen_heap<T>(
    stack_pointer: Address,
    mut look: impl FnMut(&Frozen<'_>) -> Result<T, Missing>,
) -> Result<T, Error> {
    let mut locked = lock()?;
    let region = locked.enter()?.0;
    region.finish_decided_cycle();
    region.team.halt();
    region.heap.sweep(usize::MAX);
    let result = loop {
        let result = region.with_world_stopped(stack_pointer, |region, registry| {
            look(&Frozen { region, registry }).map_err(Obstacle::Roots)
        });
        match result.map_err(|obstacle| region.clear_away(obstacle)) {
            Ok(result) => break Ok(result),
            Err(true) => {}
            Err(false) => break Err(Error::RootsUnknown),
        }
    };
    region.world.let_others_wake();
    drop(locked);
    STATE.make_way();
    result
}
