//! The collection work that goes with allocating.
//!
//! Each time a thread needs a new block it calls [`pace`], which begins a collection when one is due
//! and otherwise does a bounded piece of whatever is under way.

use crate::collector::cycle::{Budget, Cycle, Parts, Progress};
use crate::collector::lock;
use crate::collector::pacer;
use crate::collector::time::STEP;
use crate::heap::GRANULE;
use crate::os::{self, Address};
use crate::threads::Thread;
use std::time::Duration;

/// Does the work that allocating `bytes` calls for.
pub(super) fn pace(
    cycle: &mut Cycle,
    parts: &mut Parts<'_>,
    bytes: usize,
    stack_pointer: Address,
) -> Progress {
    if cycle.is_idle() {
        if parts.scavenger.child.is_none() {
            let (pacer, gauges) = parts.gauged_pacer();
            if let Some(target) = pacer.watch_ceiling(gauges) {
                parts.scavenger.trim_down_to(target);
            }
        }
        let peak = parts.pacer.policy.next_peak(parts.heap.counts.live.bytes);
        parts.scavenger.prepare_to_grow(parts.heap, parts.workers, peak);
    }
    if parts.pacer.is_stressed(parts.options) && parts.may_collect() {
        return stress(cycle, parts, stack_pointer);
    }
    let (pacer, gauges) = parts.gauged_pacer();
    let idle = pacer.visit(gauges);
    let is_wanted = cycle.is_idle() || pacer.lacks_descriptors(gauges);
    let due = is_wanted.then(|| pacer.due(gauges, bytes, !cycle.is_idle())).flatten();
    match due {
        Some(due) if parts.may_collect() => {
            let plan = parts.plan(|pacer| pacer.plan(due));
            cycle.begin(parts, plan);
            return cycle.step(parts, Budget::paced(0, Duration::ZERO, stack_pointer));
        }
        _ if cycle.is_idle() => parts.scavenger.tidy(
            parts.heap,
            parts.workers,
            1 + idle.div_duration_f64(STEP) as usize,
        ),
        _ if parts.may_collect() => {
            return cycle.step(parts, Budget::paced(bytes, idle, stack_pointer));
        }
        _ => cycle.wait_while_disabled(parts),
    }
    Progress::NotEnded
}

/// Ends the collection under way, and begins another.
fn stress(cycle: &mut Cycle, parts: &mut Parts<'_>, stack_pointer: Address) -> Progress {
    let was_under_way = !cycle.is_idle();
    cycle.step(parts, Budget::unlimited(stack_pointer));
    let options = parts.options;
    let plan = parts.plan(|pacer| pacer.plan_for_stress(options));
    cycle.begin(parts, plan);
    let progress = cycle.step(parts, Budget::paced(0, Duration::ZERO, stack_pointer));
    parts.world.let_others_wake();
    if was_under_way { Progress::Ended } else { progress }
}

/// `gc_adjust_external`.
pub fn adjust_external(change: isize) {
    if pacer::declare(change)
        && Thread::current_on_fast_path().is_some()
        && let Ok(mut locked) = lock()
        && let Ok((cycle, mut parts)) = locked.split()
    {
        os::keeping_errno(|| look_outside(cycle, &mut parts, 1));
    }
}

/// Follows this many `calls` that have added to what objects own outside the heap. If that makes
/// collection work due, the thread's allocations take the lock until its grace is spent.
#[inline(never)]
pub(super) fn look_outside(cycle: &Cycle, parts: &mut Parts<'_>, calls: usize) {
    let Some(thread) = Thread::current_member().filter(|it| !it.parking.is_blocking()) else {
        return;
    };
    parts.heap.count_claims(thread.cache());
    let (pacer, gauges) = parts.gauged_pacer();
    let allocated = gauges.heap.counts.allocated_bytes;
    let look = pacer
        .summons
        .look(allocated.saturating_add_signed(thread.cache().uncounted_bytes()), calls);
    let is_due = match cycle.is_idle() {
        true => pacer.is_pressed(gauges),
        false => look.is_neglected || pacer.lacks_descriptors(gauges),
    };
    if is_due {
        parts.heap.retire(thread.cache());
        thread.grace.set(look.grace);
    }
}

/// Takes an allocation of `bytes` off the thread's grace, and returns whether that covers it.
#[inline]
pub(super) fn spend_grace(thread: &Thread, bytes: usize) -> bool {
    let left = thread.grace.get().checked_sub(bytes.max(GRANULE));
    thread.grace.set(left.unwrap_or(0));
    left.is_some()
}
