//! Keeping the heap whole across `fork`.
//!
//! The forking thread holds the locks and has halted the markers, so the child gets a heap that
//! nobody was changing. The child then takes it over, as [any copy](crate::collector::fork_recovery)
//! of the process does.

use crate::collector::{Locked, lock};
use crate::os::glibc::loader_lock;
use crate::os::{ForkGeneration, slots};
use crate::roots::REGISTRY;
use std::sync::Once;

/// The heap's lock must not be held.
pub fn install_handlers() {
    static INSTALLED: Once = Once::new();
    loader_lock::find();
    // SAFETY: the handlers are sound wherever `fork` is called.
    INSTALLED.call_once(|| unsafe {
        libc::pthread_atfork(Some(prepare), Some(in_parent), Some(in_child));
    });
}

extern "C" fn prepare() {
    let Ok(mut locked) = lock() else { return };
    if let Ok(parts) = locked.parts() {
        parts.workers.halt();
    }
    std::mem::forget((locked, REGISTRY.lock()));
    slots::CALLBACK.set(slots::IN_FORK);
}

/// Takes back the locks that `prepare` took. It took none if `fork` came from a callback.
fn resume() -> Option<Locked> {
    // SAFETY: the slot shows that this thread holds both locks and has forgotten their guards.
    (slots::CALLBACK.get() == slots::IN_FORK).then(|| unsafe {
        drop(REGISTRY.resume_guard());
        Locked::resume()
    })
}

extern "C" fn in_parent() {
    drop(resume());
}

extern "C" fn in_child() {
    drop(resume());
    ForkGeneration::renew();
    // glibc hands the other threads' stacks to new ones, so their records must go at once.
    drop(lock());
}
