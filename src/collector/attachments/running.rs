//! Running the finalizers that are ready, outside all locks.
//!
//! A finalizer may switch fibers, and its fiber may go on in another thread. So a call belongs to
//! the stack that it was made on, and nothing of a thread's is kept across it.

use super::Attachments;
use super::ready::Ready;
use crate::collector::{Locked, Scope, lock};
use crate::heap::Sink;
use crate::os::Address;
use crate::roots::{REGISTRY, StackId};
use crate::threads::{Pin, Thread};

/// The last `gc_end` also runs finalizers that finalizers register, but not for ever.
const MOST_FINAL_ROUNDS: usize = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stack {
    /// A thread's own, by the address of its record.
    Own(Address),
    Registered(StackId),
}

impl Stack {
    fn own(thread: &Thread) -> Self {
        Self::Own(Address::of(thread))
    }

    fn current(thread: &Thread) -> Self {
        let here = Address::of(&thread);
        REGISTRY.lock().stack_at(here).map_or(Self::own(thread), Self::Registered)
    }
}

struct Call {
    stack: Stack,
    /// The object, the data, and the arguments of the allocation that has led to the call.
    held: [Address; 4],
}

/// The finalizers that have been called and haven't returned: at most one on each stack.
#[derive(Default)]
pub struct Running(Vec<Call>);

impl Running {
    /// Whether `thread`, the calling one, is inside a finalizer.
    pub fn includes(&self, thread: &Thread) -> bool {
        !self.is_empty() && self.is_on(Stack::current(thread))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A call on a stack that has been removed will never return.
    pub fn forget_abandoned(&mut self) {
        self.0.retain(|call| match call.stack {
            Stack::Own(_) => true,
            Stack::Registered(stack) => REGISTRY.lock().has_stack(stack),
        });
    }

    fn is_on(&self, stack: Stack) -> bool {
        self.0.iter().any(|call| call.stack == stack)
    }

    /// The thread is exiting, perhaps from inside a finalizer.
    pub fn forget(&mut self, thread: &Thread) {
        self.end(Stack::own(thread));
    }

    fn end(&mut self, stack: Stack) {
        self.0.retain(|call| call.stack != stack);
    }

    pub(super) fn scan(&self, sink: &mut dyn Sink) {
        self.0.iter().flat_map(|call| call.held).for_each(|pointer| sink.pointer(pointer));
    }
}

/// Ends the stack's last call, and enters the next.
fn next_call(locked: &mut Locked, stack: Stack, arguments: [Address; 2]) -> Option<Ready> {
    let finalizers = &mut locked.region().ok()?.attachments.finalizers;
    finalizers.running.end(stack);
    finalizers.running.0.try_reserve(1).ok()?;
    let ready = finalizers.take_ready()?;
    let held = [ready.object, ready.finalizer.data, arguments[0], arguments[1]];
    finalizers.running.0.push(Call { stack, held });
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
