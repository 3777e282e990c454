//! Where an embedder can watch and steer collections.

use crate::collector::references::Slice;
use crate::heap::{Heap, Sink};
use crate::os::{Address, thread};

/// The moments of a collection, in order. A concurrent one goes from `BeforeStop` to `Resumed`
/// several times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Begin,
    BeforeStop,
    Stopped,
    BeforeResume,
    Resumed,
    End,
    /// Between `BeforeStop` and `Stopped`, and before `Resumed`, with each thread's `pthread_t`.
    ThreadStopped(Address),
    ThreadResumed(Address),
    /// Before `End`, with each object whose finalizer has become ready.
    FinalizerReady(Address),
    /// Before `End`, with each object whose ordered finalizer can never run, because the object leads
    /// back to itself. It comes once for each cycle.
    FinalizerCycle(Address),
    /// At any time under the lock: the heap holds more or less memory than before.
    Resized,
}

#[derive(Clone, Copy)]
pub struct Hooks {
    /// Runs under the heap's lock.
    pub event: Option<fn(Event)>,
    /// Runs under the heap's lock, outside any pause, when the marks are final and nothing has been
    /// swept yet.
    pub before_sweep: Option<fn(&Heap)>,
    /// Runs in each pause, and may hand over more roots.
    pub more_roots: Option<fn(&Heap, &mut dyn Sink)>,
    /// Asked often during a pause. A yes ends the collection with nothing freed.
    pub should_give_up: Option<fn() -> bool>,
    /// Asked under the heap's lock before each automatic collection.
    pub may_collect: Option<fn() -> bool>,
    /// If set, finalizers don't run by themselves. This is called instead, with no lock held, on a
    /// thread whose collection has left some ready.
    pub finalizers_ready: Option<fn(&mut Slice)>,
}

impl Hooks {
    pub const NONE: Self = Self {
        event: None,
        before_sweep: None,
        more_roots: None,
        should_give_up: None,
        may_collect: None,
        finalizers_ready: None,
    };

    pub(in crate::collector) fn announce(&self, event: Event) {
        self.announce_each([event]);
    }

    /// The hook may call the program, which must not be cancelled there with the lock held.
    pub(in crate::collector) fn announce_each(&self, events: impl IntoIterator<Item = Event>) {
        if let Some(hook) = self.event {
            thread::without_cancellation(|| events.into_iter().for_each(hook));
        }
    }
}
