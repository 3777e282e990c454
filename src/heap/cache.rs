//! A thread's runs, one for each kind and class, in one mapping that the fast path reaches through
//! a thread-local slot. The mapping is no root, and untouched parts of it cost nothing.

use super::run::Run;
use super::size_class::{CLASSES, Class, GRANULE, TABULATED};
use super::{Block, BlockIndex, KindId, Object, Request};
use crate::os::{Address, OutOfMemory, PAGE, Span, memory, slots};
use std::cell::Cell;

/// A cache always has room for these, so allocating them needs no check.
const FIRST_KINDS: usize = 4;
/// In [`Run::next_active`], zero means "not in the list".
const END_OF_LIST: usize = 1;

/// The start of the mapping. All zeros is valid.
#[repr(C)]
struct Head {
    kinds: Cell<usize>,
    /// The offset of the first run that may hold a block.
    active: Cell<usize>,
    /// Claimed since the heap last counted.
    claimed_bytes: Cell<isize>,
    runs: [KindRuns; 0],
}

#[repr(C)]
struct KindRuns {
    /// Sizes from this one on get a spare byte.
    pad_from: Cell<usize>,
    by_class: [Run; CLASSES],
}

impl Head {
    #[inline(always)]
    fn of_kind(&self, kind: KindId) -> Option<&KindRuns> {
        let present = kind.number() < FIRST_KINDS || kind.number() < self.kinds.get();
        // SAFETY: the mapping has room for that many kinds.
        present.then(|| unsafe { &*self.runs.as_ptr().add(kind.number()) })
    }

    fn run(&self, kind: KindId, class: Class) -> Option<&Run> {
        Some(&self.of_kind(kind)?.by_class[class.0 as usize])
    }
}

/// The calling thread's run for a small object.
#[inline(always)]
fn own_run(kind: KindId, size: usize) -> Option<&'static Run> {
    if size >= TABULATED {
        return None;
    }
    // SAFETY: the slot is null or names the thread's own cache, which stays while it does.
    let head = unsafe { (slots::RUNS.get() as *const Head).as_ref() }?;
    let runs = head.of_kind(kind)?;
    let class = Class::tabulated(size + usize::from(size >= runs.pad_from.get()));
    // SAFETY: the table holds only valid classes.
    Some(unsafe { runs.by_class.get_unchecked(class.0 as usize) })
}

/// Allocates from the calling thread's current run, if there is one and the object is small.
#[inline(always)]
pub fn allocate_fast(kind: KindId, size: usize) -> Option<Address> {
    own_run(kind, size)?.bump()
}

/// Used by its thread, or by the collector while that thread is stopped.
pub struct Cache(Span);

impl Cache {
    pub fn new() -> Result<Self, OutOfMemory> {
        let cache = Self(memory::map(Self::bytes_for(FIRST_KINDS))?);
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

    pub(super) fn prepare(&mut self, kind: KindId, pad_from: usize) -> Result<(), OutOfMemory> {
        if self.head().of_kind(kind).is_none() {
            let kinds = (kind.number() + 1).next_power_of_two();
            // SAFETY: the mapping is ours. The thread holds the heap's lock, so its slot is null.
            self.0 = unsafe { memory::remap(self.0, Self::bytes_for(kinds))? };
            self.head().kinds.set(kinds);
        }
        self.head().of_kind(kind).ok_or(OutOfMemory)?.pad_from.set(pad_from);
        Ok(())
    }

    /// Allocates from a block that the thread already holds. It needs no lock, but the thread must
    /// not be stopped meanwhile.
    #[inline(always)]
    pub fn allocate(&self, Request { kind, size, alignment }: Request) -> Option<Address> {
        let (head, runs) = (self.head(), self.head().of_kind(kind)?);
        let padded = size.checked_add((size >= runs.pad_from.get()).into())?;
        let class = match padded <= TABULATED && alignment == GRANULE {
            true => Class::tabulated(padded),
            false => Class::fitting(padded, alignment)?,
        };
        runs.by_class[class.0 as usize].take(false, &head.claimed_bytes)
    }

    #[inline]
    pub(super) fn take_cell(&self, kind: KindId, class: Class, singly: bool) -> Option<Address> {
        self.head().run(kind, class)?.take(singly, &self.head().claimed_bytes)
    }

    pub(super) fn give_up_block(&self, kind: KindId, class: Class) -> Option<Block> {
        self.head().run(kind, class)?.give_up_block()
    }

    pub(super) fn own(&self, block: Block) {
        let run = self.head().run(block.entry().kind, block.class).expect("the kind is prepared");
        run.own(block);
        if run.next_active.get() == 0 {
            run.next_active.set(self.head().active.replace(Address::of(run) - self.0.start));
        }
    }

    /// Whether `object` is a cell that this thread has claimed but not handed out.
    pub fn holds_unused(&self, object: Object) -> bool {
        let run = |block: Block| Some((block, self.head().run(object.entry.kind, block.class)?));
        let held = object.entry.block().and_then(run);
        held.is_some_and(|(block, run)| run.holds_unused(block, object.cell))
    }

    pub(super) fn take_claimed_bytes(&self) -> isize {
        self.head().claimed_bytes.take()
    }

    /// The bytes handed out that the heap hasn't counted yet, less those that it has counted but
    /// that are still unused.
    pub fn uncounted_bytes(&self) -> isize {
        let unused: usize = self.active_runs().map(Run::unused_bytes).sum();
        self.head().claimed_bytes.get() - unused as isize
    }

    fn active_runs(&self) -> impl Iterator<Item = &Run> {
        // SAFETY: apart from its end, the list holds the offsets of runs.
        let at =
            |offset| (offset != END_OF_LIST).then(|| unsafe { &*(self.0.start + offset).as_ptr() });
        std::iter::successors(at(self.head().active.get()), move |run: &&Run| {
            at(run.next_active.get())
        })
    }

    pub(super) fn retire(&self, index: BlockIndex, mut put_back: impl FnMut(Block)) {
        for run in self.active_runs() {
            run.next_active.set(0);
            if let Some(block) = run.retire(index, &self.head().claimed_bytes) {
                put_back(block);
            }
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
