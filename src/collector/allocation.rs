//! Allocating when the fast path can't.
//!
//! Most slow allocations only move on within a block that the thread holds, and take no lock. The
//! rest are where all automatic collection happens.
//!
//! The public functions are inlined into the one that the program calls, so that the [`CallFrame`] they
//! pass down is that function's.

use super::policy::Plan;
use super::{Error, Region, finalization, lock};
use crate::heap::{Heap, KindId, Request, Sampler, allocate_next};
use crate::os::checkers::{CallFrame, Caller};
use crate::os::registers::{ALLOCATION_DEPTH, COLLECTION_DEPTH, scrub_dead_frames, with_registers};
use crate::os::{self, Address};
use crate::threads::{Pin, Thread};

/// Before giving up, collect twice: what finalizers let go of is freed only by the second.
const LAST_RESORTS: usize = 2;

/// Allocates any object. The fast path is only a shortcut to this.
#[inline(always)]
pub fn allocate(request: Request) -> Result<Address, Error> {
    allocate_holding(request, Default::default())
}

/// Allocates, and keeps the objects in `held` alive meanwhile, even if the stack is no root.
#[inline(always)]
pub fn allocate_holding(request: Request, held: [Address; 2]) -> Result<Address, Error> {
    match claim(request) {
        Some(object) => Ok(object),
        None => allocate_for(CallFrame::current(), request, held),
    }
}

/// A second shortcut, for when the fast path has just failed.
#[inline(always)]
pub fn allocate_nearby(kind: KindId, size: usize) -> Option<Address> {
    Thread::current()?.uninterrupted(
        #[inline(always)]
        || allocate_next(kind, size),
    )
}

#[inline(always)]
pub(super) fn claim(request: Request) -> Option<Address> {
    let thread = Thread::current_on_fast_path()?;
    thread.uninterrupted(|| thread.cache().allocate(request))
}

#[inline(always)]
pub(super) fn allocate_for(
    frame: CallFrame,
    request: Request,
    held: [Address; 2],
) -> Result<Address, Error> {
    allocate_locked(request.kind, request.size, request.alignment, held[0], held[1], frame)
}

/// Takes its arguments apart, so that its callers needn't put them on the stack beforehand.
#[cold]
#[inline(never)]
fn allocate_locked(
    kind: KindId,
    size: usize,
    alignment: usize,
    first: Address,
    second: Address,
    frame: CallFrame,
) -> Result<Address, Error> {
    let (request, held) = (Request { kind, size, alignment }, [first, second]);
    let result = with_registers(|stack_pointer| {
        os::keeping_errno(|| allocate_or_collect(request, held, frame, stack_pointer))
    });
    scrub_dead_frames::<ALLOCATION_DEPTH>();
    result
}

#[inline(never)]
fn allocate_or_collect(
    request: Request,
    held: [Address; 2],
    frame: CallFrame,
    stack_pointer: Address,
) -> Result<Address, Error> {
    let (mut paced, mut last_resorts) = (false, 0..LAST_RESORTS);
    loop {
        let mut locked = lock()?;
        let (region, thread) = locked.enter()?;
        thread.pin(Pin::Arguments, held);
        region.heap.count_claims(thread.cache());
        let outcome = serving(Caller::of_frame(frame), region, |region| {
            if !std::mem::replace(&mut paced, true)
                && (region.pace(request.size, stack_pointer) || finalization::is_unfinished())
            {
                return None;
            }
            let result = allocate_in(&mut region.heap, thread, request, region.options.stress > 0);
            thread.cache().set_recall(region.recall());
            if result.is_ok() || last_resorts.next().is_none() || !region.may_collect() {
                return Some(result);
            }
            sample(region, None, request.size, frame);
            region.collect(Plan::LAST_RESORT, stack_pointer);
            None
        });
        if let Some(result) = outcome {
            if sample(region, result.ok(), request.size, frame) {
                scrub_dead_frames::<COLLECTION_DEPTH>();
            }
            thread.unpin(Pin::Arguments);
            return result;
        }
        // Finalizers run before the object is made, since one of them might collect again.
        let slice = locked.region()?.finalizer_slice;
        finalization::run_ready(locked, thread, slice);
        scrub_dead_frames::<COLLECTION_DEPTH>();
    }
}

/// Has a checker put what `work` allocates and frees down to a call that led here.
#[inline(always)]
pub(super) fn serving<T>(
    caller: Caller,
    region: &mut Region,
    work: impl FnOnce(&mut Region) -> T,
) -> T {
    // SAFETY: that call outlasts this one, and so does the lock that `region` stands for.
    unsafe { region.heap.set_caller(Some(caller)) };
    let result = work(region);
    // SAFETY: this sets no call.
    unsafe { region.heap.set_caller(None) };
    result
}

fn allocate_in(
    heap: &mut Heap,
    thread: &Thread,
    request: Request,
    singly: bool,
) -> Result<Address, Error> {
    // SAFETY: the caller is that thread and holds the lock. A `drop` callback can't reach the
    // cache, because the thread's slot is null.
    let object = unsafe { thread.with_cache(|cache| heap.allocate(cache, request, singly)) }?;
    if singly {
        heap.retire(thread.cache());
    }
    if heap.resident_bytes() > heap.max_bytes && !heap.marking {
        heap.trim(heap.max_bytes, usize::MAX);
    }
    Ok(object)
}

/// Follows each attempt under the lock. Returns whether it made a sample for the profile.
#[inline]
pub(super) fn sample(
    region: &mut Region,
    made: Option<Address>,
    size: usize,
    frame: CallFrame,
) -> bool {
    let weight = region.heap.sampler.as_mut().and_then(Sampler::take_weight);
    let (Some(weight), Some(made), Some(profile)) = (weight, made, &mut region.profile) else {
        return false;
    };
    // So that freeing it takes the lock.
    region.heap.index().find(made).inspect(|object| object.entry.attached.set(true));
    // A profile that lacks a sample is better than an allocation that fails.
    let _ = profile.record(made, size, weight, frame);
    true
}
