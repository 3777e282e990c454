//! A look at the heap and its roots while every other thread stands still.

use super::attachments::Attachments;
use super::stopping::Obstacle;
use super::{Error, Region, Scope, lock};
use crate::heap::{Heap, Sink};
use crate::mark::Rules;
use crate::os::Address;
use crate::roots::{Origin, Registry, RootSink, Roots};

/// While it exists, the rules of a pause hold: no `malloc`, no stdio, no call to the loader.
pub struct Frozen<'a> {
    region: &'a Region,
    registry: &'a Registry,
}

impl Frozen<'_> {
    /// Every allocated object in it has been handed to the program and hasn't been found dead.
    pub fn heap(&self) -> &Heap {
        &self.region.heap
    }

    pub fn rules(&self) -> Rules {
        self.region.rules()
    }

    pub fn attachments(&self) -> &Attachments {
        &self.region.attachments
    }

    fn scan_roots(&self, sink: &mut dyn RootSink) -> Result<(), Obstacle> {
        let Region { world, heap, results, attachments, .. } = self.region;
        let (threads, selection) = (world.threads(), self.region.selection());
        Roots { threads, registry: self.registry, selection }
            .scan(sink)
            .map_err(Obstacle::UnknownStack)?;
        sink.origin(Origin::Collector("the result of a thread that hasn't been joined"));
        results.scan(threads, sink);
        sink.origin(Origin::Collector("a finalizer that is waiting to run"));
        attachments.finalizers.scan(Scope::Full, sink as &mut dyn Sink);
        sink.origin(Origin::Collector("an uncollectable object"));
        for entry in heap.revisited().filter(|entry| entry.kind.get().uncollectable) {
            for marked in [true, false] {
                entry.for_each_object(marked, |object| sink.pointer(object.start()));
            }
        }
        Ok(())
    }
}

/// Stops the world, gives `sink` every root, and then lets `look` go on from there. The caller's
/// registers are saved at or above `stack_pointer`. Nothing is marked or freed.
pub fn with_frozen_heap<S: RootSink, T>(
    stack_pointer: Address,
    mut sink: impl FnMut(&Frozen<'_>) -> S,
    look: impl Fn(&Frozen<'_>, S) -> T,
) -> Result<T, Error> {
    let mut locked = lock()?;
    let region = locked.enter()?.0;
    region.team.halt();
    region.heap.sweep(usize::MAX);
    loop {
        let result = region.with_world_stopped(stack_pointer, |region, registry| {
            let frozen = Frozen { region, registry };
            let mut sink = sink(&frozen);
            frozen.scan_roots(&mut sink)?;
            Ok(look(&frozen, sink))
        });
        match result.map_err(|obstacle| region.clear_away(obstacle)) {
            Ok(result) => return Ok(result),
            Err(true) => {}
            Err(false) => return Err(Error::RootsUnknown),
        }
    }
}
