//! Keeping the heap whole across `fork`.
//!
//! The forking thread holds the locks and has halted the markers, so the child gets a heap that
//! nobody was changing. The child then forgets the threads that it doesn't have.

use crate::collector::lock::STATE;
use crate::collector::{Locked, Region, lock};
use crate::os::glibc::loader_lock;
use crate::os::{ThreadId, slots};
use crate::roots::REGISTRY;
use crate::threads::Thread;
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
    if let Ok(region) = locked.region() {
        region.team.halt();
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
    // SAFETY: the child has only this thread.
    unsafe { loader_lock::recover_in_child() };
    STATE.forget_waiters();
    Thread::current().inspect(|thread| thread.id.set(ThreadId::current()));
    let Some(mut locked) = resume() else { return };
    locked.timeline = None;
    if let Ok(region) = locked.region() {
        become_child(region);
    }
}

fn become_child(region: &mut Region) {
    region.team.forget_helpers();
    region.timeline = None;
    region.lose_tracking("in the child of a fork");
    while let Some(&other) = region.world.threads().iter().find(|thread| !thread.is_current()) {
        region.forget(other);
    }
}
