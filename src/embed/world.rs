//! Stopping threads by hand, as libgc's programs may.

use super::Guard;
use crate::collector::Error;
use crate::os::{Address, loader};
use crate::roots::REGISTRY;
use crate::threads::{Silent, Thread};

impl Guard {
    /// The thread in the heap that has this `pthread_t`.
    pub fn thread_with(&mut self, handle: Address) -> Option<&'static Thread> {
        let world = self.0.parts().ok()?.world;
        world.threads().iter().copied().find(|thread| thread.block.address() == handle)
    }

    /// Stops the other threads until [`Guard::resume_threads`]. None of them then holds a lock that
    /// a collection needs, apart from `malloc`'s.
    pub fn stop_threads(&mut self) -> Result<(), Error> {
        let mut parts = self.0.parts()?;
        loop {
            let registry = REGISTRY.lock();
            let Err(silent) = loader::while_locked(|| parts.world.stop()) else { return Ok(()) };
            parts.world.resume();
            drop(registry);
            match silent {
                Silent::Gone(thread) => parts.forget_thread(thread),
                Silent::Deaf => return Err(Error::RootsUnknown),
            }
        }
    }

    pub fn resume_threads(&mut self) {
        if let Ok(parts) = self.0.parts() {
            parts.world.resume();
        }
    }

    /// Keeps another thread still, until its parking is told that it is no longer suspended.
    pub fn suspend(&mut self, handle: Address) -> Result<(), Error> {
        self.stop_threads()?;
        if let Some(thread) = self.thread_with(handle) {
            thread.parking.set_suspended(true);
        }
        self.resume_threads();
        // It may have been the one that was woken to take the lock next.
        self.0.wake_sleepers();
        Ok(())
    }
}
