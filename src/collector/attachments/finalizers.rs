//! Finalizers: registered, then ready once their object is found dead, then run outside all locks.

pub use super::ready::Ready;

use super::aged::Aged;
use super::ready::ReadyQueues;
use super::{Dependent, survives};
use crate::collector::{Locked, Scope, lock};
use crate::heap::{Heap, Object, Sink};
use crate::mark::Team;
use crate::os::{Address, OutOfMemory, Span, checkers};
use crate::threads::{Pin, Thread};
use std::ffi::c_void;

/// The last `gc_end` also runs finalizers that finalizers register, but not for ever.
const MOST_FINAL_ROUNDS: usize = 100;

pub type FinalizeFn = unsafe extern "C" fn(object: *mut c_void, data: *mut c_void);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// It runs as soon as its object is dead.
    Any,
    /// It runs before those of the objects that its object points at. A cycle is never finalized.
    Topological,
    /// Likewise, but the object's pointers to itself don't count.
    IgnoringSelf,
    /// Like `Topological`, and it also waits while an object that is ready points at its object.
    Last,
}

#[derive(Clone, Copy)]
pub struct Finalizer {
    pub run: FinalizeFn,
    pub data: Address,
    pub order: Order,
    /// `data` is a root. Otherwise it lives as long as the object, and doesn't keep that alive.
    pub data_is_root: bool,
}

#[derive(Default)]
pub struct Finalizers {
    registered: Aged<Finalizer>,
    pub(in crate::collector) ready: ReadyQueues,
}

/// Passes on the pointers that lead out of one object.
struct Outward<'a>(Span, &'a mut dyn Sink);

impl Sink for Outward<'_> {
    fn pointer(&mut self, pointer: Address) {
        if !self.0.contains(pointer) {
            self.1.pointer(pointer);
        }
    }

    unsafe fn words(&mut self, span: Span) {
        // SAFETY: the caller's promise.
        unsafe { checkers::for_each_word(span, |_, word| self.pointer(word)) }
    }
}

impl Finalizers {
    /// Sets or removes an object's finalizer, and returns the one that it had.
    pub fn set(
        &mut self,
        object: Object,
        finalizer: Option<Finalizer>,
    ) -> Result<Option<Finalizer>, OutOfMemory> {
        let Some(finalizer) = finalizer else { return Ok(self.registered.remove(object.start())) };
        object.entry.attached.set(true);
        self.registered.insert(object.start(), finalizer)
    }

    pub(in crate::collector) fn transfer(
        &mut self,
        from: Address,
        to: Object,
    ) -> Result<(), OutOfMemory> {
        self.set(to, self.registered.get(from)).map(drop)
    }

    /// The object is being freed by hand, perhaps by the finalizer of another.
    pub(super) fn cancel(&mut self, object: Address) {
        self.registered.remove(object);
        self.ready.cancel(object);
    }

    pub(in crate::collector) fn scan(&self, scope: Scope, sink: &mut dyn Sink) {
        self.ready.scan(sink);
        for (_, finalizer) in
            self.registered.iter(scope).filter(|(_, finalizer)| finalizer.data_is_root)
        {
            sink.pointer(finalizer.data);
        }
    }

    pub(super) fn dependents(&self, scope: Scope) -> impl Iterator<Item = Dependent> {
        let dependent =
            self.registered.iter(scope).filter(|(_, f)| !f.data_is_root && !f.data.is_null());
        dependent.map(|(object, finalizer)| Dependent {
            needs: [object, Address::NULL],
            pointer: finalizer.data,
        })
    }

    /// Makes the finalizers of dead objects ready, and hands those objects to the markers. Returns
    /// whether there is anything to mark.
    pub(super) fn revive_dead(&mut self, scope: Scope, team: &mut Team, heap: &Heap) -> bool {
        let (index, mut any, mut any_last) = (heap.index(), false, false);
        let ordered =
            self.registered.iter(scope).filter(|(_, finalizer)| finalizer.order != Order::Any);
        for (start, finalizer) in ordered {
            if let Some(object) = index.find(start).filter(|object| !object.is_marked()) {
                let own = if finalizer.order == Order::IgnoringSelf {
                    object.span()
                } else {
                    Span::default()
                };
                index.visit_children(object, &mut Outward(own, &mut team.leader));
                any = true;
                any_last |= finalizer.order == Order::Last;
            }
        }
        team.complete(heap, None);
        any |= self.make_ready(scope, team, heap, false);
        if any_last {
            team.complete(heap, None);
            self.make_ready(scope, team, heap, true);
        }
        any
    }

    /// Queues the finalizers of unmarked objects: those that go `last`, or all the others. Returns
    /// whether there were any.
    fn make_ready(&mut self, scope: Scope, team: &mut Team, heap: &Heap, last: bool) -> bool {
        let (index, mut any) = (heap.index(), false);
        self.registered.retain(scope, |object, &mut finalizer| {
            if (finalizer.order == Order::Last) != last || survives(index, object) {
                return true;
            }
            // Without room in the queue, the object lives until a later collection.
            let postponed = self.ready.push(Ready { object, finalizer }).is_err();
            if postponed {
                team.leader.pointer(object);
            }
            any = true;
            postponed
        });
        if any {
            self.ready.scan(&mut team.leader);
        }
        any
    }

    pub(super) fn age(&mut self) {
        self.registered.age();
    }

    pub fn any_unassigned(&self) -> bool {
        self.ready.any_unassigned()
    }

    /// Takes a ready finalizer: one of the calling thread's, or else one of nobody's. From here on
    /// it is the caller's task to keep the object and the data alive.
    pub fn take_ready(&mut self) -> Option<Ready> {
        self.ready.take()
    }
}

/// Lets go of the lock, and runs the finalizers that are ready. Inside a finalizer it leaves them
/// to the call that is running that one.
pub(in crate::collector) fn run_ready(mut locked: Locked, thread: &'static Thread) {
    let Ok(region) = locked.region() else { return };
    if let Some(notify) = region.hooks.finalizers_ready {
        let any = region.attachments.finalizers.any_unassigned();
        drop(locked);
        if any {
            notify();
        }
        return;
    }
    if thread.finalizing.replace(true) {
        return;
    }
    while let Some(Ready { object, finalizer }) =
        locked.region().ok().and_then(|region| region.attachments.finalizers.take_ready())
    {
        thread.pin(Pin::Finalizer, [object, finalizer.data]);
        drop(locked);
        // SAFETY: the program registered this function for this object.
        unsafe { (finalizer.run)(object.as_ptr(), finalizer.data.as_ptr()) };
        locked = lock().expect("the lock was free for this thread a moment ago");
    }
    thread.unpin(Pin::Finalizer);
    thread.finalizing.set(false);
}

/// Runs every finalizer that is left, for the last `gc_end`.
pub(in crate::collector) fn run_all(thread: &'static Thread) {
    for _ in 0..MOST_FINAL_ROUNDS {
        let Ok(mut locked) = lock() else { return };
        let Ok(region) = locked.region() else { return };
        let super::Attachments { finalizers, ephemerons, .. } = &mut region.attachments;
        let Finalizers { registered, ready } = finalizers;
        ephemerons.clear_where(Scope::Full, |key| registered.get(key).is_some());
        registered.retain(Scope::Full, |object, &mut finalizer| {
            ready.push(Ready { object, finalizer }).is_err()
        });
        if !ready.any_unassigned() {
            return;
        }
        run_ready(locked, thread);
    }
}
