//! For embedders: reaching into a region by hand, as libgc's programs may.

use super::lock::STATE;
use super::{Error, Region};
use crate::heap::{Object, Sink};
use crate::options::Mode;
use crate::os::{Address, loader};
use crate::roots::REGISTRY;
use crate::threads::{Silent, Thread};

impl Region {
    /// Has every later collection be a full one in a single pause.
    pub fn keep_collections_simple(&mut self) {
        self.abandon_cycle();
        let options = &mut self.options;
        (options.generational, options.concurrent, options.fork_marking) =
            (Mode::Off, Mode::Off, Mode::Off);
        self.apply_options();
    }

    /// Queues every finalizer, whether its object is dead or not.
    pub fn make_all_finalizers_ready(&mut self) {
        self.abandon_cycle();
        self.attachments.finalizers.make_all_ready();
    }

    /// The mark lasts until the next full collection begins.
    pub fn set_mark(&mut self, object: Object) {
        if self.heap.marking && !self.heap.born_marked {
            self.team.leader.pointer(object.start());
        } else if object.mark() {
            self.policy.distrust_marks();
        }
    }

    /// Nothing is freed for that: the next collection is a full one.
    pub fn clear_mark(&mut self, object: Object) {
        self.abandon_cycle();
        self.heap.sweep(usize::MAX);
        self.policy.distrust_marks();
        object.unmark();
    }

    /// Brings the marks to rest, so that they tell what the last collection has kept.
    pub fn settle_marks(&mut self) {
        self.finish_decided_cycle();
        self.team.halt();
    }

    /// The thread in the heap that has this `pthread_t`.
    pub fn thread_with(&self, handle: Address) -> Option<&'static Thread> {
        self.world.threads().iter().copied().find(|thread| thread.block.address() == handle)
    }

    /// Stops the other threads until [`World::resume`](crate::threads::World::resume). None of them
    /// then holds a lock that a collection needs, apart from `malloc`'s.
    pub fn stop_threads(&mut self) -> Result<(), Error> {
        loop {
            let registry = REGISTRY.lock();
            let Err(silent) = loader::while_locked(|| self.world.stop()) else { return Ok(()) };
            self.world.resume();
            drop(registry);
            match silent {
                Silent::Gone(thread) => self.forget(thread),
                Silent::Deaf => return Err(Error::RootsUnknown),
            }
        }
    }

    /// Keeps another thread still until its [`Parking::set_suspended`](crate::threads::parking::Parking).
    pub fn suspend(&mut self, handle: Address) -> Result<(), Error> {
        self.stop_threads()?;
        self.thread_with(handle).inspect(|thread| thread.parking.set_suspended(true));
        self.world.resume();
        // It may have been the one that was woken to take the lock next.
        STATE.wake_sleepers();
        Ok(())
    }
}
