//! Finalizers whose objects have been found dead, waiting to run.
//!
//! The thread that collects runs what its collection has made ready, so that `gc_collect` can
//! promise that they are done when it returns.

use super::Ready;
use super::queue::Queue;
use crate::heap::Sink;
use crate::os::{Address, OutOfMemory};
use crate::threads::Thread;

#[derive(Default)]
pub struct ReadyQueues {
    /// Any thread's to run.
    unassigned: Queue,
    assigned: Vec<(&'static Thread, Queue)>,
}

impl ReadyQueues {
    pub fn push(&mut self, ready: Ready) -> Result<(), OutOfMemory> {
        self.unassigned.push(ready)
    }

    pub fn any_unassigned(&self) -> bool {
        !self.unassigned.is_empty()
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
            let _ = queue.iter().try_for_each(|ready| self.unassigned.push(ready));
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
        for (_, spent) in self.assigned.extract_if(.., |(_, queue)| queue.is_empty()) {
            // Its pages are still warm for the next collection.
            if self.unassigned.is_empty() {
                self.unassigned = spent;
            }
        }
        let mut own = self.assigned.iter_mut().filter(|(owner, _)| owner.is_current());
        own.find_map(|(_, queue)| queue.pop()).or_else(|| self.unassigned.pop())
    }

    pub fn scan(&self, sink: &mut dyn Sink) {
        let queues = self.assigned.iter().map(|(_, queue)| queue).chain([&self.unassigned]);
        for ready in queues.flat_map(Queue::iter) {
            sink.pointer(ready.object);
            sink.pointer(ready.finalizer.data);
        }
    }

    pub fn shrink(&mut self) {
        self.unassigned.shrink();
    }
}
