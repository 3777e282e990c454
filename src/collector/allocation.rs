//! Allocating when the fast path can't, and freeing and resizing by hand.
//!
//! Most slow allocations only move on within a block that the thread holds, and take no lock. The
//! rest are where all automatic collection happens.
//!
//! The public functions are inlined into the one that the program calls, so that the [`CallFrame`] they
//! pass down is that function's.

use super::barrier::Phase;
use super::lock::open_index;
use super::policy::Plan;
use super::{Error, Region, finalization, lock, with_index};
use crate::heap::{Freed, Heap, Index, KindId, Object, Request, allocate_fast, allocate_next};
use crate::os::checkers::{self, CallFrame, Caller};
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
fn claim(request: Request) -> Option<Address> {
    let thread = Thread::current_on_fast_path()?;
    thread.uninterrupted(|| thread.cache().allocate(request))
}

#[inline(always)]
fn allocate_for(frame: CallFrame, request: Request, held: [Address; 2]) -> Result<Address, Error> {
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
            region.sample(None, request.size, frame);
            region.collect(Plan::LAST_RESORT, stack_pointer);
            None
        });
        if let Some(result) = outcome {
            if region.sample(result.ok(), request.size, frame) {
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

/// The object that starts at `pointer`.
#[inline]
pub fn object_at(heap: &Heap, pointer: Address) -> Result<Object, Error> {
    let cell = heap.index().blocks().and_then(|index| index.cell_starting_at(pointer));
    let object = cell.map(|(block, cell, ..)| Object { entry: block.entry(), cell });
    let is_unused = |it| Thread::current().is_some_and(|thread| thread.cache().holds_unused(it));
    object.filter(|&object| !is_unused(object)).map_or_else(|| search_for(heap, pointer), Ok)
}

#[inline(never)]
fn search_for(heap: &Heap, pointer: Address) -> Result<Object, Error> {
    let object = find(heap.index(), pointer, true).ok_or(Error::NoObject)?;
    if object.start() == pointer { Ok(object) } else { Err(Error::InteriorPointer) }
}

/// Like [`Index::find`], but it knows that a cell which this thread has claimed and not handed out
/// is no object. `cache_is_free` says that the thread's cache isn't being changed.
#[inline]
fn find(index: &Index, pointer: Address, cache_is_free: bool) -> Option<Object> {
    let own = Thread::current().filter(|_| cache_is_free);
    index
        .find(pointer)
        .filter(|&object| !own.is_some_and(|thread| thread.cache().holds_unused(object)))
}

/// Tells about the object that `pointer` points into. It works inside callbacks too.
#[inline]
pub fn describe<T>(pointer: Address, read: impl FnOnce(&Index, Object) -> T) -> Option<T> {
    let look =
        |own| with_index(|index| find(index, pointer, own).map(|object| read(index, object)))?;
    match Thread::current_on_fast_path() {
        Some(thread) if with_index(|index| index.blocks().is_some())? => {
            thread.uninterrupted(|| look(true))
        }
        _ => look(false),
    }
}

/// Runs `work`, if objects can be handled without the lock.
#[inline(always)]
fn without_lock<T>(work: impl FnOnce(&Thread, &Index) -> Option<T>) -> Option<T> {
    let thread = Thread::current_on_fast_path()?;
    let index = open_index().filter(|index| index.is_unwatched())?;
    thread.uninterrupted(
        #[inline(always)]
        || if Phase::Open.is_current() { work(thread, index) } else { None },
    )
}

#[inline(always)]
pub fn free(pointer: Address) -> Result<(), Error> {
    match without_lock(
        #[inline(always)]
        |thread, index| thread.cache().free(index.blocks()?, pointer),
    ) {
        Some(Freed::Done) => Ok(()),
        Some(Freed::Reconsider) => reconsider(pointer),
        None => free_locked(pointer, CallFrame::current()),
    }
}

#[inline(never)]
fn reconsider(freed: Address) -> Result<(), Error> {
    lock()?.region().map(|region| region.heap.reconsider(freed))
}

#[inline(never)]
fn free_locked(pointer: Address, frame: CallFrame) -> Result<(), Error> {
    let mut locked = lock()?;
    let region = locked.region()?;
    let object = object_at(&region.heap, pointer)?;
    if !checkers::under_memcheck() && object.is_stashed() {
        return Err(Error::NoObject);
    }
    if object.entry.attached.get() {
        region.detach(pointer);
    }
    serving(Caller::of_frame(frame), region, |region| region.heap.free(object));
    Ok(())
}

/// Resizes an object, which keeps its kind. If it moves, its finalizer moves with it.
#[inline(always)]
pub fn reallocate(pointer: Address, size: usize) -> Result<Address, Error> {
    let simple = without_lock(|thread, index| {
        let (block, cell, ..) = index.blocks()?.cell_starting_at(pointer)?;
        let object = Object { entry: block.entry(), cell };
        let (kind, attached) = (object.entry.kind, object.entry.attached.get());
        let simple = !attached && kind.get().drop.is_none() && kind != KindId::WEAK;
        (simple && !thread.cache().holds_unused(object))
            .then(|| (kind, index.usable_size(object).min(size), index.resize_cell(object, size)))
    });
    let (kind, kept) = match simple {
        Some((.., true)) => return Ok(pointer),
        Some((kind, kept, false)) => (kind, kept),
        None => return reallocate_locked(pointer, size, CallFrame::current()),
    };
    let moved = match allocate_fast(kind, size) {
        Some(moved) => moved,
        None => allocate_holding(Request::new(kind, size), [pointer, Address::NULL])?,
    };
    // SAFETY: they are two objects, each at least `kept` bytes long.
    unsafe { moved.as_ptr::<u8>().copy_from_nonoverlapping(pointer.as_ptr(), kept) };
    free(pointer).map(|()| moved)
}

#[inline(never)]
fn reallocate_locked(pointer: Address, size: usize, frame: CallFrame) -> Result<Address, Error> {
    let (kind, kept, ample) = {
        let mut locked = lock()?;
        let region = locked.enter()?.0;
        let object = object_at(&region.heap, pointer)?;
        if object.entry.kind == KindId::WEAK {
            return Err(Error::ResizedWeak);
        }
        let kept = region.heap.index().usable_size(object).min(size);
        if os::keeping_errno(|| region.heap.resize_in_place(object, size)) {
            return Ok(pointer);
        }
        (object.entry.kind, kept, region.heap.size_with_headroom(object, size))
    };
    let request = Request::new(kind, ample);
    let moved =
        claim(request).map_or_else(|| allocate_for(frame, request, [pointer, Address::NULL]), Ok);
    let (moved, ample) = match moved {
        Err(Error::OutOfMemory) if ample > size => {
            (allocate_for(frame, Request::new(kind, size), [pointer, Address::NULL])?, size)
        }
        moved => (moved?, ample),
    };
    let mut locked = lock()?;
    let region = locked.region()?;
    let (old, new) = (object_at(&region.heap, pointer)?, object_at(&region.heap, moved)?);
    if ample > size {
        region.heap.keep_as_headroom(new, size);
    }
    // SAFETY: they are two objects, each at least `kept` bytes long.
    unsafe { moved.as_ptr::<u8>().copy_from_nonoverlapping(pointer.as_ptr(), kept) };
    if old.entry.attached.get() {
        if let Err(error) = region.transfer_finalizer(pointer, new) {
            region.heap.free_moved(new);
            return Err(error.into());
        }
        region.detach(pointer);
    }
    serving(Caller::of_frame(frame), region, |region| region.heap.free_moved(old));
    Ok(moved)
}
