//! Where an embedder can watch and steer collections.

use super::Slice;
use crate::heap::Heap;

/// The moments of a collection, in order. A concurrent one goes from `BeforeStop` to `Resumed`
/// several times, and has `Marked` in the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Begin,
    BeforeStop,
    Stopped,
    Marked,
    BeforeResume,
    Resumed,
    End,
}

#[derive(Clone, Copy)]
pub struct Hooks {
    /// Runs under the heap's lock.
    pub event: Option<fn(Event)>,
    /// Runs under the heap's lock, outside any pause, when the marks are final and nothing has been
    /// swept yet.
    pub before_sweep: Option<fn(&Heap)>,
    /// Asked under the heap's lock before each automatic collection.
    pub may_collect: Option<fn() -> bool>,
    /// If set, finalizers don't run by themselves. This is called instead, with no lock held, on a
    /// thread whose collection has left some ready.
    pub finalizers_ready: Option<fn(Slice)>,
}

impl Hooks {
    pub const NONE: Self =
        Self { event: None, before_sweep: None, may_collect: None, finalizers_ready: None };

    pub(super) fn announce(&self, event: Event) {
        if let Some(hook) = self.event {
            hook(event);
        }
    }
}
