//! A thread's supply of cells of one kind and class.
//!
//! The thread holds a block, claims free cells from it a bitmap word at a time, and bumps a cursor
//! through each run of adjacent claimed cells. A signal may stop it anywhere in [`Run::bump`], and
//! nowhere else in this file.

use super::block::{GROUP, bit, bits, count, pop_run};
use crate::heap::{Block, BlockIndex, GRANULE};
use crate::os::{Address, KIB, Span};
use std::arch::asm;
use std::cell::Cell;
use std::mem::offset_of;
use std::num::NonZero;
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// Claimed cells are zeroed at once. This many bytes stay in the first-level cache until they are
/// used.
const CLAIM_BYTES: usize = 4 * KIB;

/// All zeros is a valid, empty run.
#[repr(C, align(64))]
pub struct Run {
    cursor: Cell<Address>,
    limit: Cell<Address>,
    /// Zero until the run gets its first block.
    size: Cell<usize>,
    /// Claimed cells of the current group that the cursor hasn't come to.
    claimed: Cell<u64>,
    /// The current group's first cell. Earlier groups had no free cell left.
    group: Cell<usize>,
    block: Cell<Option<Block>>,
    /// Links the runs that a cache has to retire. See [`Cache`](crate::heap::Cache).
    pub(in crate::heap) next_active: Cell<usize>,
}

impl Run {
    /// The allocation fast path.
    ///
    /// It stores the cursor *before* it loads the limit, and [`Run::retire`] lowers the limit to
    /// the cursor. So a thread that is stopped before the store fails the comparison afterwards,
    /// and one that is stopped after it has the cell, and its address in a register.
    ///
    /// The prefetch fetches, a line at a time, the memory that the next claim will zero.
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
                "prefetchw [{cell} + {ahead}]",
                run = in(reg) self,
                cell = out(reg) cell,
                end = out(reg) _,
                limit = lateout(reg) limit,
                cursor = const offset_of!(Self, cursor),
                size = const offset_of!(Self, size),
                limit_field = const offset_of!(Self, limit),
                ahead = const CLAIM_BYTES,
                options(nostack),
            );
        }
        (cell < limit).then_some(Address(cell))
    }

    /// Takes a cell, going on to the next run or the next group if need be. With `singly` it claims
    /// no more than that cell. Adds what it claims to `claimed_bytes`.
    #[inline(always)]
    pub fn take(&self, singly: bool, claimed_bytes: &Cell<isize>) -> Option<Address> {
        if let Some(cell) = self.bump() {
            return Some(cell);
        }
        let block = self.block.get()?;
        let mut claimed = self.claimed.get();
        if claimed == 0 {
            claimed = self.claim(block, if singly { 0 } else { CLAIM_BYTES }, claimed_bytes)?.get();
        }
        let run = self.span_of(block, pop_run(&mut claimed)?);
        // In this order, no step shows a cell as unused that isn't. The child of another thread's
        // `fork` retires the run at whatever step it was.
        self.limit.set(Address::NULL);
        self.claimed.set(claimed);
        compiler_fence(SeqCst);
        self.cursor.set(run.start + self.size.get());
        compiler_fence(SeqCst);
        self.limit.set(run.end);
        Some(run.start)
    }

    /// Claims one free cell, and those in its group that start within `bytes` of it.
    #[inline(never)]
    fn claim(
        &self,
        block: Block,
        bytes: usize,
        claimed_bytes: &Cell<isize>,
    ) -> Option<NonZero<u64>> {
        let cells = block.class.cells();
        let free = loop {
            let left = cells.checked_sub(self.group.get()).filter(|&left| left > 0)?;
            match !block.group_of(self.group.get()).allocated() & bits(0..left.min(GROUP)) {
                0 => self.group.set(self.group.get() + GROUP),
                free => break free,
            }
        };
        let first = free.trailing_zeros() as usize;
        let claimed = free & bits(first..(first + block.class.cell_at(bytes).max(1)).min(GROUP));
        let (zeroed, mut rest, mut total) = (block.entry().kind.get().zeroed, claimed, 0);
        while let Some(run) = pop_run(&mut rest).map(|run| self.span_of(block, run)) {
            total += run.len();
            if zeroed {
                // SAFETY: the cells are free, and only this thread claims from the block.
                unsafe { zero(run) };
            }
        }
        claimed_bytes.set(claimed_bytes.get() + total as isize);
        block.group_of(self.group.get()).claim(claimed);
        NonZero::new(claimed)
    }

    #[inline]
    fn span_of(&self, block: Block, cells: std::ops::Range<usize>) -> Span {
        block.span_of(self.group.get() + cells.start..self.group.get() + cells.end)
    }

    #[inline(always)]
    pub fn has_block(&self) -> bool {
        self.block.get().is_some()
    }

    /// Makes a cell that was handed out an unused one again, if it is in the current group.
    #[inline(always)]
    pub fn take_back(&self, block: Block, cell: usize) -> bool {
        if self.block.get() != Some(block) || cell / GROUP * GROUP != self.group.get() {
            return false;
        }
        let (span, cursor, limit) =
            (block.span_of(cell..cell + 1), self.cursor.get(), self.limit.get());
        if self.claimed.get() & bit(cell) != 0 || (cursor..limit).contains(&span.start) {
            return false;
        }
        if block.entry().kind.get().zeroed {
            // SAFETY: the program is done with the cell.
            unsafe { zero(span) };
        }
        compiler_fence(SeqCst);
        if span.end == cursor && cursor <= limit {
            self.cursor.set(span.start);
        } else {
            self.claimed.set(self.claimed.get() | bit(cell));
        }
        true
    }

    pub fn own(&self, block: Block) {
        self.size.set(block.class.size());
        self.group.set(0);
        self.block.set(Some(block));
    }

    /// The run must have no claimed cells left.
    pub fn give_up_block(&self) -> Option<Block> {
        self.block.take()
    }

    /// The cells of the current group that are claimed but haven't been handed out.
    fn unused(&self, block: Block) -> u64 {
        let (cursor, limit) = (self.cursor.get(), self.limit.get());
        let number =
            |address: Address| block.class.cell_at(address - block.start) - self.group.get();
        self.claimed.get() | if cursor < limit { bits(number(cursor)..number(limit)) } else { 0 }
    }

    pub fn unused_bytes(&self) -> usize {
        self.block.get().map_or(0, |block| count(self.unused(block)) * self.size.get())
    }

    pub fn holds_unused(&self, block: Block, cell: usize) -> bool {
        self.block.get() == Some(block)
            && cell / GROUP * GROUP == self.group.get()
            && self.unused(block) & bit(cell) != 0
    }

    /// Frees the unused cells, takes them off `claimed_bytes`, and gives up the block.
    pub fn retire(&self, index: BlockIndex, claimed_bytes: &Cell<isize>) -> Option<Block> {
        let block = self.block.take()?;
        let unused = self.unused(block);
        self.limit.set(self.limit.get().min(self.cursor.get()));
        self.claimed.set(0);
        if unused != 0 {
            claimed_bytes.set(claimed_bytes.get() - (count(unused) * self.size.get()) as isize);
            let group = block.group_of(self.group.get());
            let mut pointed_at = unused & group.marked();
            while let Some(run) = pop_run(&mut pointed_at) {
                index.note_dangling(self.span_of(block, run));
            }
            group.free(unused);
        }
        Some(block)
    }
}

/// Short runs, which a fragmented block is full of, are zeroed without the cost of a call.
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
