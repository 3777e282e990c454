//! Finalizers whose objects have been found dead, waiting to run.
//!
//! The thread that collects runs what its collection has made ready, so that `gc_collect` can
//! promise that they are done when it returns.

use super::Ready;
use crate::heap::Sink;
use crate::os::{Address, MappedVec, OutOfMemory};
use crate::threads::Thread;

#[derive(Clone, Copy)]
struct Waiting {
    ready: Ready,
    cancelled: bool,
}

#[derive(Default)]
struct Queue {
    items: MappedVec<Waiting>,
    /// By object. Only a program that frees objects by hand needs that.
    sorted: bool,
}

impl Queue {
    fn extend(&mut self, items: &[Waiting]) -> Result<(), OutOfMemory> {
        self.sorted = false;
        self.items.extend(items)
    }

    fn waiting_for(&mut self, object: Address) -> impl Iterator<Item = &mut Waiting> {
        if !std::mem::replace(&mut self.sorted, true) {
            self.items.sort_unstable_by_key(|item| item.ready.object);
        }
        let first = self.items.partition_point(|item| item.ready.object < object);
        let same =
            self.items[first..].iter_mut().take_while(move |item| item.ready.object == object);
        same.filter(|item| !item.cancelled)
    }

    fn cancel(&mut self, object: Address) {
        self.waiting_for(object).for_each(|item| item.cancelled = true);
    }

    fn transfer(&mut self, from: Address, to: Address) -> bool {
        let moved = self.waiting_for(from).map(|item| item.ready.object = to).count() > 0;
        self.sorted &= !moved;
        moved
    }

    fn pop(&mut self) -> Option<Ready> {
        std::iter::from_fn(|| self.items.pop()).find(|item| !item.cancelled).map(|item| item.ready)
    }
}

#[derive(Default)]
pub struct ReadyQueues {
    /// Any thread's to run.
    unassigned: Queue,
    assigned: Vec<(&'static Thread, Queue)>,
}

impl ReadyQueues {
    pub fn push(&mut self, ready: Ready) -> Result<(), OutOfMemory> {
        self.unassigned.extend(&[Waiting { ready, cancelled: false }])
    }

    pub fn any_unassigned(&self) -> bool {
        !self.unassigned.items.is_empty()
    }

    pub fn is_empty(&self) -> bool {
        !self.any_unassigned() && self.assigned.is_empty()
    }

    /// Gives what nobody has yet to the calling thread. Calls `malloc`.
    pub fn assign(&mut self) {
        if let Some(thread) = Thread::current()
            && self.any_unassigned()
            && self.assigned.try_reserve(1).is_ok()
        {
            self.assigned.push((thread, std::mem::take(&mut self.unassigned)));
        }
    }

    /// Leaves the finalizers of some threads, which may be gone, to any thread. Without the memory
    /// for that, they never run.
    pub fn disown(&mut self, is_wanted: impl Fn(*const Thread) -> bool) {
        for (_, queue) in self.assigned.extract_if(.., |(owner, _)| is_wanted(*owner)) {
            let _ = self.unassigned.extend(&queue.items);
        }
    }

    /// The object has moved. Returns whether a finalizer is waiting for it.
    pub fn transfer(&mut self, from: Address, to: Address) -> bool {
        let queues = self.assigned.iter_mut().map(|(_, queue)| queue).chain([&mut self.unassigned]);
        queues.fold(false, |found, queue| queue.transfer(from, to) | found)
    }

    pub fn cancel(&mut self, object: Address) {
        self.unassigned.cancel(object);
        self.assigned.iter_mut().for_each(|(_, queue)| queue.cancel(object));
    }

    /// Takes one of the calling thread's, or else one of nobody's.
    pub fn take(&mut self) -> Option<Ready> {
        self.assigned.retain(|(_, queue)| !queue.items.is_empty());
        let mut own = self.assigned.iter_mut().filter(|(owner, _)| owner.is_current());
        own.find_map(|(_, queue)| queue.pop()).or_else(|| self.unassigned.pop())
    }

    pub fn scan(&self, sink: &mut dyn Sink) {
        let queues = self.assigned.iter().map(|(_, queue)| queue).chain([&self.unassigned]);
        for item in queues.flat_map(|queue| queue.items.iter()).filter(|item| !item.cancelled) {
            sink.pointer(item.ready.object);
            sink.pointer(item.ready.finalizer.data);
        }
    }
}
