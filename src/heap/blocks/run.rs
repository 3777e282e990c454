//! A thread's supply of cells of one kind and class.
//!
//! The thread holds a block, claims free cells from it a bitmap word at a time, and bumps a cursor
//! through each run of adjacent claimed cells. A signal may stop the thread anywhere in
//! [`Run::bump`], and nowhere else in this file.
//!
//! A block has to be earned. Until then the thread only *leases* a few cells, twice as many each
//! time, from a block that stays available to all. So sizes that a thread hardly uses cost little.

use super::block::{GROUP, bit, bits, count, pop_run};
use super::free_list::{FreeList, is_on_free_list};
use crate::heap::{Block, BlockIndex, GRANULE, Object, Sampler};
use crate::os::{Address, Coarse, KIB, Span};
use std::arch::asm;
use std::cell::Cell;
use std::mem::offset_of;
use std::num::NonZero;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// A thread claims about this many bytes of cells at a time. Claimed cells are zeroed at once, and
/// so few stay in the first-level cache until they are used.
const CLAIM_BYTES: usize = 4 * KIB;

/// A free list holds this many bytes at most, and so few cells that a pause is quick to free them.
const FREE_LIST_BYTES: usize = 32 * KIB;
const FREE_LIST_CELLS: usize = 64;

const SAMPLE_IS_DUE: u32 = 1;
/// The gap between two samples is cut to this many cells. That leaves the sample countdown room for
/// the unused cells that are added back to it.
const LONGEST_GAP: u32 = u32::MAX / 2;

/// The counters that all the runs of a thread share. All zeros is a valid state.
pub struct ThreadCounters {
    /// The bytes that the thread has claimed since the heap last counted.
    pub claimed_bytes: Cell<isize>,
    /// From this time on, the thread claims no more cells without the heap's lock.
    pub recall: Cell<Option<Coarse>>,
}

/// All zeros is a valid, empty run. `gc.h` knows where the cursor and the limit are.
#[repr(C, align(64))]
pub struct Run {
    cursor: Cell<Address>,
    limit: Cell<Address>,
    /// The size of a cell. It is zero until the run gets its first block.
    size: Cell<usize>,
    /// Claimed cells of the current group that the cursor hasn't come to.
    claimed: Cell<u64>,
    free_list: FreeList,
    /// The block that the cells come from. After a lease the handle may outlast the block, and
    /// means something only while some claimed cells are unused.
    block: Cell<Option<Block>>,
    /// The offset of the next run in the list of those that the [`Cache`](crate::heap::Cache) has
    /// to retire.
    pub(in crate::heap) next_active: Cell<u32>,
    /// The current group's first cell. Earlier groups had no free cell left.
    group: Cell<u16>,
    listed: Cell<u8>,
    /// How many cells the free list may have. The limit is zero while the run is retired.
    most_listed: Cell<u8>,
    /// The bytes of the next lease. At [`CLAIM_BYTES`] the thread gets a block instead.
    credit: Cell<u16>,
    holds_block: Cell<bool>,
    zeroed: Cell<bool>,
    /// The countdown is zero without a [`Sampler`]. With one, it is one more than the number of
    /// cells that may be claimed or taken from the free list before the next sample.
    sample_countdown: Cell<u32>,
}

impl Run {
    /// The allocation fast path.
    ///
    /// The code stores the cursor *before* it loads the limit, and [`Run::retire`] lowers the limit
    /// to the cursor. So a thread that is stopped before the store fails the comparison afterwards,
    /// and one that is stopped after the store has the cell, and its address in a register.
    ///
    /// The prefetch fetches, a line at a time, the memory that the next claim will zero. The cursor
    /// of a spent run may point at nothing, which is slow to fetch, so then the prefetch stays in
    /// the cache's own mapping. A branch for that would make the compiler test the result twice.
    #[inline(always)]
    pub fn bump(&self) -> Option<Address> {
        let (cell, limit): (usize, usize);
        // SAFETY: reads and writes only the run's own fields.
        unsafe {
            asm!(
                "mov {cell}, [{run} + {cursor}]",
                "mov {end}, [{run} + {size}]",
                "add {end}, {cell}",
                "mov [{run} + {cursor}], {end}",
                "mov {limit}, [{run} + {limit_field}]",
                "cmp {cell}, {limit}",
                "cmovae {end}, {run}",
                "prefetchw [{end} + {ahead}]",
                run = in(reg) self,
                cell = out(reg) cell,
                end = out(reg) _,
                limit = out(reg) limit,
                ahead = const CLAIM_BYTES,
                cursor = const offset_of!(Self, cursor),
                size = const offset_of!(Self, size),
                limit_field = const offset_of!(Self, limit),
                options(nostack),
            );
        }
        (cell < limit).then_some(Address(cell))
    }

    /// Takes a cell, going on to the next run or the next group if need be.
    #[inline(always)]
    pub fn take(&self, counters: &ThreadCounters) -> Option<Address> {
        if let Some(cell) = self.bump() { Some(cell) } else { self.take_next(counters) }
    }

    /// Like [`Run::take`], but with the cells that follow, up to `most` in all. Returns the first,
    /// their size and their number.
    #[inline(always)]
    pub fn take_many(
        &self,
        counters: &ThreadCounters,
        most: usize,
    ) -> Option<(Address, usize, usize)> {
        let (first, size) = (self.take(counters)?, self.size.get());
        let rest = Span::new(self.cursor.get(), self.limit.get());
        let Some(block) = self.block.get().filter(|_| rest.start == first + size) else {
            return Some((first, size, 1));
        };
        let more = block.class.cell_at(rest.len()).min(most - 1);
        self.cursor.set(rest.start + more * size);
        Some((first, size, 1 + more))
    }

    /// Like [`Run::take`], when [`Run::bump`] has just failed.
    #[inline(always)]
    pub fn take_next(&self, counters: &ThreadCounters) -> Option<Address> {
        if self.sample_countdown.get() != SAMPLE_IS_DUE
            && let Some(cell) = self.free_list.pop()
        {
            self.listed.set(self.listed.get() - 1);
            self.sample_countdown.set(self.sample_countdown.get().saturating_sub(1));
            return Some(cell);
        }
        let block = self.block.get()?;
        let mut claimed = self.claimed.get();
        if claimed == 0 {
            claimed = self.claim_more(block, counters)?.get();
        }
        let (cells, size) = (pop_run(&mut claimed)?, self.size.get());
        let group = block.start + self.group() * size;
        let run = Span { start: group + cells.start * size, end: group + cells.end * size };
        // In this order, no step shows a cell as unused that isn't. The child of another thread's
        // `fork` retires the run at whatever step it was.
        self.limit.set(Address::NULL);
        self.claimed.set(claimed);
        compiler_fence(SeqCst);
        self.cursor.set(run.start + size);
        compiler_fence(SeqCst);
        self.limit.set(run.end);
        Some(run.start)
    }

    #[inline(never)]
    fn claim_more(&self, block: Block, counters: &ThreadCounters) -> Option<NonZero<u64>> {
        if !self.holds_block.get() || counters.recall.get().is_some_and(Coarse::has_come) {
            return None;
        }
        self.claim(block, CLAIM_BYTES, counters)
    }

    /// Claims one free cell, and those in its group that start within `bytes` of it.
    #[inline(always)]
    fn claim(&self, block: Block, bytes: usize, counters: &ThreadCounters) -> Option<NonZero<u64>> {
        let cells = block.class.cells();
        let free = loop {
            let left = cells.checked_sub(self.group()).filter(|&left| left > 0)?;
            match !block.group_of(self.group()).allocated() & bits(0..left.min(GROUP)) {
                0 => self.group.set(self.group.get() + GROUP as u16),
                free => break free,
            }
        };
        let first = free.trailing_zeros() as usize;
        let claimed = free & bits(first..(first + block.class.cell_at(bytes).max(1)).min(GROUP));
        let claimed =
            if self.sample_countdown.get() == 0 { claimed } else { self.up_to_sample(claimed) };
        let (zeroed, mut rest, mut total) = (self.zeroed.get(), claimed, 0);
        while let Some(run) = pop_run(&mut rest).map(|run| self.span_of(block, run)) {
            total += run.len();
            if zeroed {
                // SAFETY: the cells are free, and only this thread claims from the block.
                unsafe { zero(run) };
            }
        }
        counters.claimed_bytes.set(counters.claimed_bytes.get() + total as isize);
        block.group_of(self.group()).claim(claimed);
        NonZero::new(claimed)
    }

    #[cold]
    fn up_to_sample(&self, cells: u64) -> u64 {
        let allowed = count(cells).min((self.sample_countdown.get() - SAMPLE_IS_DUE) as usize);
        self.sample_countdown.set(self.sample_countdown.get() - allowed as u32);
        if allowed == count(cells) {
            return cells;
        }
        cells ^ (0..allowed).fold(cells, |later, _| later & (later - 1))
    }

    /// Tells `sampler` if the next cell is a sample, and sets the sample countdown so that the cell
    /// can be taken.
    pub fn consult(&self, sampler: &mut Sampler, size: usize) {
        if self.sample_countdown.get() == 0 {
            self.sample_countdown.set(SAMPLE_IS_DUE + sampler.gap(size).min(LONGEST_GAP));
        }
        if self.sample_countdown.get() == SAMPLE_IS_DUE {
            sampler.choose(size);
            self.sample_countdown.set(SAMPLE_IS_DUE + 1 + sampler.gap(size).min(LONGEST_GAP));
        }
    }

    #[inline(always)]
    fn group(&self) -> usize {
        self.group.get().into()
    }

    #[inline]
    fn span_of(&self, block: Block, cells: std::ops::Range<usize>) -> Span {
        block.span_of(self.group() + cells.start..self.group() + cells.end)
    }

    #[inline(always)]
    pub fn has_block(&self) -> bool {
        self.block.get().is_some()
    }

    /// Takes back `cell` if it is the one that was handed out last, and returns whether it did. The
    /// cell must be in the current group. Under a sampler nothing is taken back, because the
    /// sampler would miss the cell's next use.
    #[inline]
    pub fn rewind(&self, cell: Span) -> bool {
        let latest = cell.end == self.cursor.get()
            && cell.end <= self.limit.get()
            && self.sample_countdown.get() == 0;
        if latest {
            self.clean(cell);
            self.cursor.set(cell.start);
        }
        latest
    }

    /// Puts a cell that was handed out on the free list, and returns whether there was room for it.
    #[inline(always)]
    pub fn push_free(&self, cell: Span) -> bool {
        let has_room = self.listed.get() < self.most_listed.get();
        if has_room {
            self.listed.set(self.listed.get() + 1);
            self.clean(cell);
            // SAFETY: the program is done with the cell, and its kind has no `trace`.
            unsafe { self.free_list.push(cell.start) };
        }
        has_room
    }

    #[inline(always)]
    fn clean(&self, freed: Span) {
        if self.zeroed.get() {
            // SAFETY: the program is done with the cell.
            unsafe { zero(freed) };
        }
        compiler_fence(SeqCst);
    }

    /// Makes `block` the run's source of cells, and returns `None` if the thread now holds it. If
    /// the run hasn't earned a block, or may have only `most` cells, it leases some cells and
    /// returns how many.
    pub fn draw_on(
        &self,
        block: Block,
        most: Option<usize>,
        counters: &ThreadCounters,
    ) -> Option<usize> {
        let (size, credit) = (block.class.size(), usize::from(self.credit.get()));
        let kind = block.entry().kind.get();
        // A `trace` would stumble over the words that the free list keeps in a cell.
        let has_free_list = kind.trace.is_none() && kind.drop.is_none();
        self.most_listed.set(if has_free_list {
            block.class.cell_at(FREE_LIST_BYTES).min(FREE_LIST_CELLS) as u8
        } else {
            0
        });
        self.zeroed.set(kind.zeroed);
        self.size.set(size);
        self.group.set(0);
        self.block.set(Some(block));
        if credit >= CLAIM_BYTES && most.is_none() {
            self.holds_block.set(true);
            return None;
        }
        let bytes = most.map_or(credit, |most| credit.min(most * size));
        self.credit.set((2 * credit.max(size)).min(CLAIM_BYTES) as u16);
        self.claimed.set(self.claim(block, bytes, counters).map_or(0, NonZero::get));
        Some(count(self.claimed.get()))
    }

    /// Lets go of the run's block, and returns it if the thread held it. The run must have no
    /// claimed cells left.
    pub fn give_up_block(&self) -> Option<Block> {
        self.block.take().filter(|_| self.holds_block.take())
    }

    /// The cells of the current group that are claimed but haven't been handed out.
    fn unused(&self, block: Block) -> u64 {
        let (cursor, limit) = (self.cursor.get(), self.limit.get());
        let number = |address: Address| block.class.cell_at(address - block.start) - self.group();
        self.claimed.get() | if cursor < limit { bits(number(cursor)..number(limit)) } else { 0 }
    }

    /// The bytes of the cells that are claimed but unused, or on the free list. The count doesn't
    /// look at the block, which another thread's last `gc_end` may be unmapping.
    pub fn unused_bytes(&self) -> usize {
        let cells = count(self.claimed.get()) + usize::from(self.listed.get());
        cells * self.size.get() + self.limit.get().0.saturating_sub(self.cursor.get().0)
    }

    #[inline(always)]
    pub fn is_in_group(&self, block: Block, cell: usize) -> bool {
        self.block.get() == Some(block) && cell / GROUP * GROUP == self.group()
    }

    #[inline(always)]
    pub fn holds_unused(&self, block: Block, cell: usize) -> bool {
        self.is_in_group(block, cell) && self.unused(block) & bit(cell) != 0
    }

    /// Like [`Run::holds_unused`], but also says yes for a cell on a free list, provided that this
    /// run's free list isn't empty.
    #[inline(always)]
    pub fn knows_free(&self, block: Block, cell: usize) -> bool {
        let start = block.span_of(cell..cell + 1).start;
        // SAFETY: a program that frees cells of this size is taken not to protect their pages.
        self.holds_unused(block, cell)
            || !self.free_list.is_empty() && unsafe { is_on_free_list(start) }
    }

    /// Frees the unused cells, takes them off the thread's counters, and gives up the block. The
    /// run loses half of its credit.
    pub fn retire(
        &self,
        index: BlockIndex,
        premarked: bool,
        counters: &ThreadCounters,
        mut put_back: impl FnMut(Returned),
    ) {
        let mut free = |block: Block, group: usize, cells: u64, was_held| {
            counters
                .claimed_bytes
                .set(counters.claimed_bytes.get() - (count(cells) * self.size.get()) as isize);
            let mut pointed_at = cells & block.group_of(group).marked();
            while let Some(run) = pop_run(&mut pointed_at) {
                index.note_dangling(block.span_of(group + run.start..group + run.end));
            }
            block.free_cells(group, cells, premarked);
            put_back(Returned { block, was_held, cells: count(cells) });
        };
        while let Some(Object { entry, cell }) = self.free_list.pop().and_then(|it| index.find(it))
        {
            if let Some(block) = entry.block() {
                free(block, cell / GROUP * GROUP, bit(cell), false);
            }
        }
        self.listed.set(0);
        self.most_listed.set(0);
        self.credit.set(self.credit.get() / 2);
        let Some(block) = self.block.take() else { return };
        let (unused, was_held) = (self.unused(block), self.holds_block.take());
        self.limit.set(self.limit.get().min(self.cursor.get()));
        self.claimed.set(0);
        if self.sample_countdown.get() != 0 {
            self.sample_countdown.set(self.sample_countdown.get() + count(unused) as u32);
        }
        if was_held || unused != 0 {
            free(block, if unused == 0 { 0 } else { self.group() }, unused, was_held);
        }
    }
}

/// What a retired run gives back.
pub struct Returned {
    pub block: Block,
    pub was_held: bool,
    pub cells: usize,
}

/// Zeroes a run of cells. Short runs, which a fragmented block is full of, are zeroed without the
/// cost of a call.
///
/// # Safety
/// As for [`Span::fill`]. The run is whole granules, and at least one.
#[inline(always)]
unsafe fn zero(run: Span) {
    // SAFETY: every part lies within the run.
    unsafe {
        if run.len() > 4 * GRANULE {
            return run.fill(0);
        }
        let middle = run.len() / (2 * GRANULE) * GRANULE;
        for offset in [0, middle, run.len() - GRANULE - middle, run.len() - GRANULE] {
            Span::sized(run.start + offset, GRANULE).fill(0);
        }
    }
}
