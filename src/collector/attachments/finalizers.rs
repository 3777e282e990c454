//! Finalizers: registered, then [ready](super::ready) once their object is found dead, then
//! [running](super::running).

use super::ready::ReadyQueues;
use super::running::Running;
use super::table::Table;
use super::{Dependent, Finalizer, Order, Ready, survives};
use crate::collector::Scope;
use crate::heap::{Heap, Object, Sink};
use crate::mark::Team;
use crate::os::{Address, OutOfMemory, Span, checkers};

#[derive(Default)]
pub struct Finalizers {
    registered: Table<Finalizer>,
    pub(in crate::collector) ready: ReadyQueues,
    pub(in crate::collector) running: Running,
    /// What the last collection kept for finalizers includes objects whose `trace` reads outside the
    /// heap. A finalizer may release that memory, so their marks must not get them traced again.
    pub(in crate::collector) hold_external: bool,
    /// The last collection kept something for finalizers.
    pub(in crate::collector) revived_any: bool,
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
        unsafe {
            if checkers::under_memcheck() {
                checkers::for_each_word(span, |_, word| self.pointer(word));
            } else {
                let words = span.words().map(|slot| slot.load());
                words.filter(|word| !word.is_null()).for_each(|word| self.pointer(word));
            }
        }
    }
}

impl Finalizers {
    /// Sets or removes an object's finalizer, and returns the one that it had.
    pub(in crate::collector) fn set(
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
        self.set(to, self.registered.get(from))?;
        if self.ready.transfer(from, to.start()) {
            to.entry.attached.set(true);
        }
        Ok(())
    }

    /// The object is being freed by hand, perhaps by the finalizer of another.
    pub(super) fn cancel(&mut self, object: Address) {
        self.registered.remove(object);
        self.ready.cancel(object);
    }

    pub(in crate::collector) fn scan(&self, scope: Scope, sink: &mut dyn Sink) {
        self.ready.scan(sink);
        self.running.scan(sink);
        self.registered.for_each(scope, |_, Finalizer { data, data_is_root, .. }| {
            if data_is_root && !data.is_null() {
                sink.pointer(data);
            }
        });
    }

    pub(super) fn for_each_dependent(&self, scope: Scope, visit: &mut dyn FnMut(Dependent)) {
        self.registered.for_each(scope, |object, Finalizer { data, data_is_root, .. }| {
            if !data_is_root && !data.is_null() {
                visit(Dependent { needs: [object, Address::NULL], pointer: data });
            }
        });
    }

    /// Makes the finalizers of dead objects ready, and hands those objects to the markers. Returns
    /// whether there is anything to mark.
    pub(super) fn revive_dead(&mut self, scope: Scope, team: &mut Team, heap: &Heap) -> bool {
        let (index, mut any, mut any_last) = (heap.index(), false, false);
        self.registered.for_each(scope, |start, finalizer| {
            if finalizer.order != Order::Any
                && !index.is_marked(start)
                && let Some(object) = index.find(start)
            {
                let own = if finalizer.order == Order::IgnoringSelf {
                    object.span()
                } else {
                    Span::default()
                };
                index.visit_children(object, &mut Outward(own, &mut team.leader));
                any = true;
                any_last |= finalizer.order == Order::Last;
            }
        });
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
        self.registered.retain(scope, |object, finalizer| {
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

    /// Whether a finalizer that has yet to return may make such objects unfit to trace.
    pub(in crate::collector) fn will_outdate_traces(&self) -> bool {
        self.hold_external && !(self.ready.is_empty() && self.running.is_empty())
    }

    pub(in crate::collector) fn is_registered(&self, object: Address) -> bool {
        self.registered.get(object).is_some()
    }

    /// Queues every finalizer that there is room for, dead or not.
    pub(in crate::collector) fn make_all_ready(&mut self) {
        self.registered.retain(Scope::Full, |object, finalizer| {
            self.ready.push(Ready { object, finalizer }).is_err()
        });
    }

    pub(super) fn age(&mut self) {
        self.registered.age();
        self.ready.shrink();
    }

    pub(super) fn shrink(&mut self) {
        self.registered.shrink();
    }

    pub(in crate::collector) fn len(&self) -> usize {
        self.registered.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.registered.bytes()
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
