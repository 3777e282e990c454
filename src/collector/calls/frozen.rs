//! A look at the heap and its roots while every other thread stands still.

use crate::collector::Error;
use crate::collector::cycle::{self, AbortReason, Interruption, Parts, Remedy, WorldStopped};
use crate::collector::lock::{lock, make_way};
use crate::collector::references::References;
use crate::heap::Index;
use crate::mark::Rules;
use crate::os::saved_registers::SavedRegisters;
use crate::os::{Address, ThreadId};
use crate::profile::Profile;
use crate::roots::{Missing, RootSink};

/// While it exists, the rules of a pause hold: no `malloc`, no stdio, no call to the loader.
pub struct Frozen<'a> {
    parts: &'a Parts<'a>,
    stopped: &'a WorldStopped<'a>,
}

impl Frozen<'_> {
    /// Every object in it has been handed to the program and hasn't been found dead.
    pub fn index(&self) -> &Index {
        self.parts.heap.index()
    }

    pub fn rules(&self) -> Rules {
        self.parts.rules()
    }

    pub fn references(&self) -> &References {
        self.parts.references
    }

    pub fn profile(&self) -> Option<&Profile> {
        self.parts.observer.profile.as_ref()
    }

    pub fn registers(&self, id: ThreadId) -> Option<SavedRegisters> {
        let thread = self.parts.world.threads().iter().find(|thread| thread.id.get() == id)?;
        let signalled = !thread.is_current() && !thread.parking.is_blocking();
        let signal = signalled.then_some(self.parts.options.signal);
        // SAFETY: a position comes from the spill, and its thread stands still.
        Some(unsafe { SavedRegisters::at(thread.position.get().stack_pointer, signal) })
    }

    /// Gives `sink` the roots that a full collection would start from.
    pub fn scan_roots(&self, sink: &mut dyn RootSink) -> Result<(), Missing> {
        cycle::scan_roots(self.parts, self.stopped, sink)
    }
}

/// Runs `look` with the world stopped. The caller's registers have been spilled at `stack_pointer`.
/// Nothing is marked, and only what an earlier collection found dead is freed.
pub fn with_frozen_heap<T>(
    stack_pointer: Address,
    mut look: impl FnMut(&Frozen<'_>) -> Result<T, Missing>,
) -> Result<T, Error> {
    let mut locked = lock()?;
    locked.enter()?;
    let (cycle, mut parts) = locked.split()?;
    cycle.interrupt(&mut parts, Interruption::Inspection);
    parts.heap.sweep(usize::MAX);
    let result = loop {
        let result = cycle::stop_the_world(&mut parts, stack_pointer, |parts, stopped| {
            look(&Frozen { parts, stopped }).map_err(AbortReason::Roots)
        });
        match result.map_err(|reason| reason.clear_away(&mut parts)) {
            Ok(result) => break Ok(result),
            Err(Remedy::None) => break Err(Error::RootsUnknown),
            Err(_) => {}
        }
    };
    parts.world.let_others_wake();
    drop(locked);
    make_way();
    result
}
