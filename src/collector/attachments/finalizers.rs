//! Finalizers: registered, then ready once their object is found dead, then run outside all locks.
//!
//! The thread that collects runs what its collection has made ready, so that `gc_collect` can
//! promise that they are done when it returns.

use super::aged::Aged;
use super::{Dependent, survives};
use crate::collector::{Hooks, Locked, Scope, lock};
use crate::heap::{Heap, Object, Sink};
use crate::mark::Team;
use crate::os::{Address, MappedVec, OutOfMemory, Span, checkers};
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

#[derive(Clone, Copy)]
pub struct Ready {
    pub object: Address,
    pub finalizer: Finalizer,
}

#[derive(Default)]
pub struct Finalizers {
    registered: Aged<Finalizer>,
    /// Ready, and any thread's to run.
    unassigned: MappedVec<Ready>,
    assigned: Vec<(&'static Thread, MappedVec<Ready>)>,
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
        for queue in self.assigned.iter_mut().map(|(_, queue)| queue).chain([&mut self.unassigned])
        {
            if let Some(position) = queue.iter().position(|ready| ready.object == object) {
                let last = queue.len() - 1;
                queue.swap(position, last);
                queue.truncate(last);
            }
        }
    }

    fn queues(&self) -> impl Iterator<Item = &MappedVec<Ready>> {
        self.assigned.iter().map(|(_, queue)| queue).chain([&self.unassigned])
    }

    pub(in crate::collector) fn scan(&self, scope: Scope, sink: &mut dyn Sink) {
        for ready in self.queues().flat_map(|queue| queue.iter()) {
            sink.pointer(ready.object);
            sink.pointer(ready.finalizer.data);
        }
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
        let (index, first_new, mut any) = (heap.index(), self.unassigned.len(), false);
        self.registered.retain(scope, |object, &mut finalizer| {
            if (finalizer.order == Order::Last) != last || survives(index, object) {
                return true;
            }
            // Without room in the queue, the object lives until a later collection.
            let postponed = self.unassigned.push(Ready { object, finalizer }).is_err();
            if postponed {
                team.leader.pointer(object);
            }
            any = true;
            postponed
        });
        for ready in &self.unassigned[first_new..] {
            team.leader.pointer(ready.object);
            team.leader.pointer(ready.finalizer.data);
        }
        any
    }

    pub(super) fn age(&mut self) {
        self.registered.age();
    }

    /// Gives what is ready to the calling thread, unless an embedder runs finalizers itself.
    pub(in crate::collector) fn assign_ready(&mut self, hooks: Hooks) {
        if let Some(thread) = Thread::current()
            && hooks.finalizers_ready.is_none()
            && !self.unassigned.is_empty()
            && self.assigned.try_reserve(1).is_ok()
        {
            self.assigned.push((thread, std::mem::take(&mut self.unassigned)));
        }
    }

    /// Leaves the finalizers of a thread that is going to the others.
    pub(in crate::collector) fn disown(&mut self, thread: &Thread) {
        let Self { assigned, unassigned, .. } = self;
        assigned.retain(|(owner, queue)| {
            !std::ptr::eq(*owner, thread) || unassigned.extend(queue).is_err()
        });
    }

    pub fn any_unassigned(&self) -> bool {
        !self.unassigned.is_empty()
    }

    /// Takes a ready finalizer: one of the calling thread's, or else one of nobody's. From here on
    /// it is the caller's task to keep the object and the data alive.
    pub fn take_ready(&mut self) -> Option<Ready> {
        self.assigned.retain(|(_, queue)| !queue.is_empty());
        let own = self.assigned.iter_mut().rev().find(|(owner, _)| owner.is_current());
        own.map_or(&mut self.unassigned, |(_, queue)| queue).pop()
    }
}

/// Lets go of the lock, and runs the finalizers that are ready. Inside a finalizer it leaves them to
/// the call that is running that one.
pub(in crate::collector) fn run_ready(mut locked: Locked, thread: &'static Thread) {
    let Ok(region) = locked.region() else { return };
    if let Some(notify) = region.hooks.finalizers_ready {
        let any = region.attachments.finalizers.any_unassigned();
        drop(locked);
        return if any {
            notify()
        };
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
        let Finalizers { registered, unassigned, .. } = finalizers;
        ephemerons.clear_where(Scope::Full, |key| registered.get(key).is_some());
        registered.retain(Scope::Full, |object, &mut finalizer| {
            unassigned.push(Ready { object, finalizer }).is_err()
        });
        if unassigned.is_empty() {
            return;
        }
        run_ready(locked, thread);
    }
}
