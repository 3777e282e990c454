//! Running the finalizers that are ready, outside all locks.

use super::attachments::running::Stack;
use super::attachments::{Attachments, Ready};
use super::{Locked, Scope, lock};
use crate::os::Address;
use crate::threads::{Pin, Thread};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The last `gc_end` also runs finalizers that finalizers register, but not for ever.
const MOST_FINAL_ROUNDS: usize = 100;

/// The clock is read after this many finalizers.
const CALLS_PER_LOOK: usize = 256;

/// A slice has ended before the finalizers did.
static UNFINISHED: AtomicBool = AtomicBool::new(false);

pub fn is_unfinished() -> bool {
    UNFINISHED.load(Relaxed)
}

/// For how long finalizers may run before the program gets a turn. Later allocations run the rest.
pub struct Slice {
    deadline: Option<Instant>,
    calls: usize,
}

impl Slice {
    pub const ENDLESS: Self = Self { deadline: None, calls: 0 };

    /// Counts a call that has been made, and returns whether another may follow.
    #[inline]
    pub fn goes_on(&mut self) -> bool {
        self.calls += 1;
        let over = self.calls.is_multiple_of(CALLS_PER_LOOK)
            && self.deadline.is_some_and(|it| Instant::now() >= it);
        if over {
            UNFINISHED.store(true, Relaxed);
        }
        !over
    }
}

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
pub fn run_ready(mut locked: Locked, thread: &Thread, time: Option<Duration>) {
    UNFINISHED.store(false, Relaxed);
    let Ok(region) = locked.region() else { return };
    let mut slice = Slice { deadline: time.map(|time| Instant::now() + time), calls: 0 };
    let finalizers = &region.attachments.finalizers;
    if let Some(notify) = region.hooks.finalizers_ready {
        let any = finalizers.any_unassigned();
        drop(locked);
        if any {
            notify(slice);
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
        if !slice.goes_on() {
            locked
                .region()
                .into_iter()
                .for_each(|region| region.attachments.finalizers.running.end(stack));
            break;
        }
    }
    Thread::current_member().inspect(|thread| thread.pin(Pin::Arguments, arguments));
}

/// Runs the finalizers that are left, for as long as `thread` has all `holds` on the region. It
/// returns with the lock under which it has last looked, so that no `gc_begin` comes in between.
pub fn run_leftovers(mut locked: Locked, thread: &Thread, holds: usize) -> Locked {
    let (stack, mut rounds, mut arrivals) = (Stack::current(thread), 0, 0);
    let mut listed = false;
    while let Ok(region) = locked.region() {
        let alone = region.members.holders == holds;
        let reserved = region.attachments.finalizers.running.end_and_reserve(stack).is_ok();
        if !alone || !reserved {
            break;
        }
        // Only a finalizer that keeps registering others uses up the rounds, not a newcomer.
        if std::mem::replace(&mut arrivals, region.members.arrivals) != arrivals {
            rounds = 0;
        }
        let finalizers = &mut region.attachments.finalizers;
        let next = listed.then(|| finalizers.take_leftover().or_else(|| finalizers.take_ready()));
        if let Some(ready @ Ready { object, finalizer }) = next.flatten() {
            finalizers.running.begin(stack, ready, Default::default());
            drop(locked);
            // SAFETY: the program registered this function for this object.
            unsafe { (finalizer.run)(object.as_ptr(), finalizer.data.as_ptr()) };
            locked = lock().expect("the lock was free for this thread a moment ago");
        } else if rounds == MOST_FINAL_ROUNDS || listed && finalizers.len() == 0 {
            break;
        } else {
            region.abandon_cycle();
            let Attachments { finalizers, ephemerons, .. } = &mut region.attachments;
            ephemerons.clear_where(Scope::Full, |key| finalizers.is_registered(key));
            finalizers.ready.disown(|_| true);
            finalizers.list_leftovers();
            (listed, rounds) = (true, rounds + 1);
        }
    }
    locked
}
