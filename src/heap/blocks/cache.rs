//! A thread's runs, one for each kind and class, in one mapping that the fast path reaches through
//! a thread-local slot. The mapping is no root, and untouched parts of it cost nothing.

use super::free_list::is_on_free_list;
use super::run::{Returned, Run, ThreadCounters};
use super::size_class::{CLASSES, Class, GRANULE};
use crate::heap::{Block, BlockIndex, Counts, KindId, Object, Request, Sampler, Tally};
use crate::os::{Address, Coarse, OutOfMemory, PAGE, Span, memory, slots};
use std::cell::Cell;

/// Sizes below this one take the fast path. The cost of a larger object is mostly that of zeroing
/// it.
const FAST_SIZES: usize = 1024;
/// A cache always has room for this many kinds, so allocating one of them needs no check.
const FIRST_KINDS: usize = 4;
/// Nearly every thread uses the first this many kinds, so their runs are prefaulted.
const USUAL_KINDS: usize = 2;
/// This value of [`Run::next_active`] ends the list of active runs. Zero can't, because it means
/// "not in the list".
const END_OF_LIST: u32 = 1;

/// The start of a cache's mapping. All zeros is a valid head.
#[repr(C)]
struct Head {
    kinds: Cell<usize>,
    /// The offset of the first run that may hold a block.
    active: Cell<u32>,
    counters: ThreadCounters,
    /// What the thread has freed by hand without the lock, since the heap last counted.
    taken_back: Cell<Tally>,
    runs: [KindRuns; 0],
}

#[repr(C)]
struct KindRuns {
    /// The run of class 0 stays empty.
    by_class: [Run; CLASSES],
    /// For each size that has been asked for, the offset of its run in `by_class`. That folds the
    /// spare byte and the rounding to a class into one load.
    by_size: [Cell<u16>; FAST_SIZES],
    /// Sizes from this one on get a spare byte.
    pad_from: Cell<usize>,
    _unused: [u8; RUNS_PER_KIND * 64 - CLASSES * 64 - 2 * FAST_SIZES - size_of::<usize>()],
}

/// Each kind takes the room of this many runs. Programs built with `GC_INLINE` have that layout
/// compiled in: see `src/api/inline.h`. A library that changes the layout has to stop offering its
/// runs to them.
const RUNS_PER_KIND: usize = 128;
const _: () = assert!(
    size_of::<Run>() == 64
        && size_of::<Head>() == 64
        && size_of::<KindRuns>() == RUNS_PER_KIND * 64
);

impl KindRuns {
    #[inline(always)]
    fn known_run(&self, size: usize) -> Option<&Run> {
        let offset = usize::from(self.by_size.get(size)?.get());
        // SAFETY: the table holds only offsets of runs.
        Some(unsafe { &*self.by_class.as_ptr().byte_add(offset) })
    }

    /// Works out the run for a size, and notes it in `by_size` if the alignment is the usual one.
    /// Returns `None` unless the run has a block, since only that shows that `pad_from` has been
    /// set.
    #[inline(never)]
    fn learn_run(&self, size: usize, alignment: usize) -> Option<&Run> {
        let class =
            Class::fitting(size.checked_add((size >= self.pad_from.get()).into())?, alignment)?;
        let run = Some(&self.by_class[class.0 as usize]).filter(|run| run.has_block())?;
        if let Some(offset) = self.by_size.get(size).filter(|_| alignment == GRANULE) {
            offset.set((class.0 as usize * size_of::<Run>()) as u16);
        }
        Some(run)
    }
}

impl Head {
    #[inline(always)]
    fn of_kind(&self, kind: KindId) -> Option<&KindRuns> {
        let present = kind.number() < FIRST_KINDS || kind.number() < self.kinds.get();
        // SAFETY: the mapping has room for that many kinds.
        present.then(|| unsafe { &*self.runs.as_ptr().add(kind.number()) })
    }

    #[inline(always)]
    fn run(&self, kind: KindId, class: Class) -> Option<&Run> {
        Some(&self.of_kind(kind)?.by_class[class.0 as usize])
    }
}

/// Allocates from the calling thread's current run, if there is one and the object is small.
#[inline(always)]
pub fn allocate_fast(kind: KindId, size: usize) -> Option<Address> {
    if size >= FAST_SIZES {
        return None;
    }
    // SAFETY: the slot is null or names the thread's own cache.
    let head = unsafe { (slots::RUNS.get() as *const Head).as_ref() }?;
    head.of_kind(kind)?.known_run(size)?.bump()
}

/// What is left to do about an object that has been freed without the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freed {
    Done,
    /// The caller has to pass the object's block to
    /// [`Heap::reconsider`](crate::heap::Heap::reconsider).
    Reconsider,
}

/// Goes on where [`allocate_fast`] has just failed: with a cell that the calling thread has freed,
/// or with the next run of its block. The thread must not be stopped meanwhile.
#[inline(always)]
pub fn allocate_next(kind: KindId, size: usize) -> Option<Address> {
    // SAFETY: the slot is null or names the thread's own cache.
    let head = unsafe { (slots::RUNS.get() as *const Head).as_ref() }?;
    head.of_kind(kind)?.known_run(size)?.take_next(&head.counters)
}

/// One thread's runs. The cache is used by that thread, or by the collector while that thread is
/// stopped.
pub struct Cache(Span);

impl Cache {
    pub fn new() -> Result<Self, OutOfMemory> {
        let cache = Self(memory::map(Self::bytes_for(FIRST_KINDS))?);
        // A page that is read before it is written takes two faults, and the second interrupts
        // every processor that runs a thread.
        memory::prefault(Span::sized(cache.0.start, USUAL_KINDS * size_of::<KindRuns>()));
        cache.head().kinds.set(FIRST_KINDS);
        cache.head().active.set(END_OF_LIST);
        Ok(cache)
    }

    fn bytes_for(kinds: usize) -> usize {
        (size_of::<Head>() + kinds * size_of::<KindRuns>()).next_multiple_of(PAGE)
    }

    #[inline]
    fn head(&self) -> &Head {
        // SAFETY: the mapping starts with a head, and lives as long as `self`.
        unsafe { &*self.0.start.as_ptr() }
    }

    /// The value for [`slots::RUNS`]. It changes when the cache meets a new kind.
    #[inline]
    pub fn slot_value(&self) -> usize {
        self.0.start.0
    }

    pub(in crate::heap) fn prepare(
        &mut self,
        kind: KindId,
        pad_from: usize,
    ) -> Result<(), OutOfMemory> {
        if self.head().of_kind(kind).is_none() {
            let kinds = (kind.number() + 1).next_power_of_two();
            // SAFETY: the mapping is ours. The thread holds the heap's lock, so its slot is null.
            self.0 = unsafe { memory::remap(self.0, Self::bytes_for(kinds))? };
            self.head().kinds.set(kinds);
        }
        self.head().of_kind(kind).ok_or(OutOfMemory)?.pad_from.set(pad_from);
        Ok(())
    }

    /// Allocates from a block that the thread already holds. The call needs no lock, but the thread
    /// must not be stopped meanwhile.
    #[inline(always)]
    pub fn allocate(&self, request: Request) -> Option<Address> {
        self.run_for(request)?.take(&self.head().counters)
    }

    /// Like [`Cache::allocate`], but takes up to `most` adjacent cells. Returns the first cell,
    /// their size and their number.
    #[inline(always)]
    pub fn allocate_many(&self, request: Request, most: usize) -> Option<(Address, usize, usize)> {
        self.run_for(request).filter(|_| most > 0)?.take_many(&self.head().counters, most)
    }

    #[inline(always)]
    fn run_for(&self, Request { kind, size, alignment }: Request) -> Option<&Run> {
        let runs = self.head().of_kind(kind)?;
        let known = runs.known_run(size).filter(|run| run.has_block() && alignment == GRANULE);
        known.or_else(|| runs.learn_run(size, alignment))
    }

    #[inline]
    pub(in crate::heap) fn take_cell(&self, kind: KindId, class: Class) -> Option<Address> {
        self.head().run(kind, class)?.take(&self.head().counters)
    }

    /// Calls [`Run::consult`] on the run of this kind and class.
    pub(in crate::heap) fn consult(&self, sampler: &mut Sampler, kind: KindId, class: Class) {
        if let Some(run) = self.head().run(kind, class) {
            run.consult(sampler, class.size());
        }
    }

    /// Makes the thread take the heap's lock at its first claim of cells from `time` on. `None`
    /// cancels the recall.
    #[inline]
    pub fn set_recall(&self, time: Option<Coarse>) {
        self.head().counters.recall.set(time);
    }

    pub(in crate::heap) fn give_up_block(&self, kind: KindId, class: Class) -> Option<Block> {
        self.head().run(kind, class)?.give_up_block()
    }

    /// Calls [`Run::draw_on`] on the run of the block's kind and class, and lists that run as
    /// active.
    pub(in crate::heap) fn draw_on(&self, block: Block, most: Option<usize>) -> Option<usize> {
        let run = self.head().run(block.entry().kind, block.class).expect("the kind is prepared");
        if run.next_active.get() == 0 {
            run.next_active
                .set(self.head().active.replace((Address::of(run) - self.0.start) as u32));
        }
        run.draw_on(block, most, &self.head().counters)
    }

    /// Whether `object` is a cell that this thread has claimed but not handed out.
    #[inline]
    pub fn holds_unused(&self, object: Object) -> bool {
        let run = |block: Block| Some((block, self.head().run(object.entry.kind, block.class)?));
        let held = object.entry.block().and_then(run);
        held.is_some_and(|(block, run)| run.knows_free(block, object.cell))
    }

    /// Frees the object at `address` without the lock, if it is a young cell with nothing attached
    /// and no `drop`. No sweep can be at work on such a cell's block. The cell goes back to the
    /// thread's run if there is room, and is soon used again. The thread must not be stopped
    /// meanwhile.
    #[inline(always)]
    pub fn free(&self, index: &BlockIndex, address: Address) -> Option<Freed> {
        let (block, cell, span, marked) = index.cell_starting_at(address)?;
        // SAFETY: an object can be read.
        if marked || block.entry().attached.get() || unsafe { is_on_free_list(address) } {
            return None;
        }
        let run = self.head().run(block.entry().kind, block.class);
        let freed = match run {
            Some(run) if !run.is_in_group(block, cell) && run.push_free(span) => Freed::Done,
            _ => self.free_otherwise(run, block, cell)?,
        };
        let tally = self.head().taken_back.get();
        self.head().taken_back.set(Tally {
            objects: tally.objects + 1,
            bytes: tally.bytes + span.len(),
            ..tally
        });
        Some(freed)
    }

    #[inline(never)]
    fn free_otherwise(&self, run: Option<&Run>, block: Block, cell: usize) -> Option<Freed> {
        let (span, near) =
            (block.span_of(cell..cell + 1), run.filter(|run| run.is_in_group(block, cell)));
        if block.entry().kind.get().drop.is_some()
            || near.is_some_and(|run| run.holds_unused(block, cell))
        {
            return None;
        } else if near.is_some_and(|run| run.rewind(span) || run.push_free(span)) {
            return Some(Freed::Done);
        }
        let claimed = &self.head().counters.claimed_bytes;
        claimed.set(claimed.get() - span.len() as isize);
        Some(if block.free_cell(cell, false) { Freed::Reconsider } else { Freed::Done })
    }

    /// What [`Cache::free`] has freed that the heap hasn't counted yet.
    pub fn taken_back(&self) -> Tally {
        self.head().taken_back.get()
    }

    /// Moves what the thread has claimed and freed without the lock into the heap's counts.
    pub(in crate::heap) fn flush_counts(&self, counts: &mut Counts) {
        let freed = self.head().taken_back.take();
        counts.allocated_bytes += freed.bytes;
        counts.freed_objects += freed.objects;
        counts.count_allocation(self.head().counters.claimed_bytes.take());
    }

    /// The bytes handed out that the heap hasn't counted yet, less those that it has counted but
    /// that are still unused.
    pub fn uncounted_bytes(&self) -> isize {
        let unused: usize = self.active_runs().map(Run::unused_bytes).sum();
        self.head().counters.claimed_bytes.get() - unused as isize
    }

    fn active_runs(&self) -> impl Iterator<Item = &Run> {
        let at = |offset| {
            // SAFETY: apart from its end, the list holds the offsets of runs. The list ends early,
            // at a zero, if another thread's last `gc_end` is retiring the cache.
            (offset > END_OF_LIST).then(|| unsafe { &*(self.0.start + offset as usize).as_ptr() })
        };
        std::iter::successors(at(self.head().active.get()), move |run: &&Run| {
            at(run.next_active.get())
        })
    }

    pub(in crate::heap) fn retire(
        &self,
        index: BlockIndex,
        premarked: bool,
        mut put_back: impl FnMut(Returned),
    ) {
        for run in self.active_runs() {
            run.next_active.set(0);
            run.retire(index, premarked, &self.head().counters, &mut put_back);
        }
        self.head().active.set(END_OF_LIST);
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and its thread has let go of it.
        unsafe { memory::unmap(self.0) }
    }
}
