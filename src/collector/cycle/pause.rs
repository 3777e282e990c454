//! Stopping the world.

use super::{AbortReason, Parts};
use crate::collector::observe::Event;
use crate::os::{Address, loader, slots, thread};
use crate::roots::{REGISTRY, Registry};
use crate::threads::{Position, Thread};

/// Proof that every other thread stands still, and that no thread has cells to allocate from. While
/// it exists nothing may call `malloc`, stdio or the loader, whose locks a stopped thread may hold.
pub struct WorldStopped<'a> {
    registry: &'a Registry,
}

impl WorldStopped<'_> {
    pub fn registry(&self) -> &Registry {
        self.registry
    }
}

/// Runs `work` in a pause. The caller has spilled its registers at `stack_pointer`.
pub fn stop_the_world<'a, T>(
    parts: &mut Parts<'a>,
    stack_pointer: Address,
    work: impl FnOnce(&mut Parts<'a>, &WorldStopped<'_>) -> Result<T, AbortReason>,
) -> Result<T, AbortReason> {
    if let Some(thread) = Thread::current() {
        thread.position.set(Position::at(stack_pointer));
    }
    parts.workers.set_world_stopped(true);
    parts.hooks.announce(Event::BeforeStop);
    let (mut registry, outside) = (REGISTRY.lock(), slots::CALLBACK.replace(slots::IN_PAUSE));
    parts.stack_watch.sort_out(&mut registry.stacks);
    let pause = |parts: &mut Parts<'a>| {
        let stopped = parts.phase_of_pause("stop", |parts| parts.world.stop());
        announce_threads(parts, Event::ThreadStopped);
        parts.hooks.announce(Event::Stopped);
        let result = stopped.map_err(AbortReason::Silent).and_then(|()| {
            parts.world.threads().iter().for_each(|thread| parts.heap.retire(thread.cache()));
            work(parts, &WorldStopped { registry: &registry })
        });
        // After a deadline, helpers may still be in a `trace` that needs the world stopped.
        parts.workers.set_world_stopped(false);
        parts.hooks.announce(Event::BeforeResume);
        announce_threads(parts, Event::ThreadResumed);
        parts.world.resume();
        result
    };
    let result =
        thread::without_cancellation(|| loader::while_locked(|| parts.phase("pause", pause)));
    drop(registry);
    slots::CALLBACK.set(outside);
    parts.hooks.announce(Event::Resumed);
    result
}

fn announce_threads(parts: &Parts<'_>, event: fn(Address) -> Event) {
    let signalled = parts.world.others().filter(|thread| !thread.parking.is_blocking());
    parts.hooks.announce_each(signalled.map(|thread| event(thread.block.address())));
}
