//! Running the finalizers that are ready, outside all locks.

use super::attachments::running::Stack;
use super::attachments::{Attachments, Ready};
use super::{Locked, Scope, lock};
use crate::os::Address;
use crate::threads::{Pin, Thread};

/// The last `gc_end` also runs finalizers that finalizers register, but not for ever.
const MOST_FINAL_ROUNDS: usize = 100;

/// Ends the stack's last call, and enters the next.
fn next_call(locked: &mut Locked, stack: Stack, arguments: [Address; 2]) -> Option<Ready> {
    let finalizers = &mut locked.region().ok()?.attachments.finalizers;
    finalizers.running.end_and_reserve(stack).ok()?;
    let ready = finalizers.take_ready()?;
    finalizers.running.begin(stack, ready, arguments);
    Some(ready)
}

/// Lets go of the lock, and runs the finalizers that are ready. Inside a finalizer it leaves them
/// to the call that is running that one.
pub fn run_ready(mut locked: Locked, thread: &Thread) {
    let Ok(region) = locked.region() else { return };
    let finalizers = &region.attachments.finalizers;
    if let Some(notify) = region.hooks.finalizers_ready {
        let any = finalizers.any_unassigned();
        drop(locked);
        if any {
            notify();
        }
        return;
    }
    if finalizers.ready.is_empty() || finalizers.running.includes(thread) {
        return;
    }
    let (stack, arguments) = (Stack::current(thread), thread.unpin(Pin::Arguments));
    let starter = std::ptr::from_ref(thread);
    while let Some(Ready { object, finalizer }) = next_call(&mut locked, stack, arguments) {
        drop(locked);
        // SAFETY: the program registered this function for this object.
        unsafe { (finalizer.run)(object.as_ptr(), finalizer.data.as_ptr()) };
        locked = lock().expect("the lock was free for this thread a moment ago");
        if Thread::current().is_none_or(|thread| !std::ptr::eq(thread, starter))
            && let Ok(region) = locked.region()
        {
            region.attachments.finalizers.ready.disown(|owner| owner == starter);
        }
    }
    Thread::current_member().inspect(|thread| thread.pin(Pin::Arguments, arguments));
}

/// Runs every finalizer that is left, for the last `gc_end`.
pub fn run_all(thread: &Thread) {
    for _ in 0..MOST_FINAL_ROUNDS {
        let Ok(mut locked) = lock() else { return };
        let Ok(region) = locked.region() else { return };
        let Attachments { finalizers, ephemerons, .. } = &mut region.attachments;
        ephemerons.clear_where(Scope::Full, |key| finalizers.is_registered(key));
        finalizers.ready.disown(|_| true);
        finalizers.make_all_ready();
        if !finalizers.any_unassigned() {
            return;
        }
        run_ready(locked, thread);
    }
}
