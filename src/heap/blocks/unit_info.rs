//! What the [index](super::index) knows of one unit. For ordinary small cells that is all that a
//! marker needs, so marking reads no header. All zeros stands for a free unit.

use super::block::GROUP;
use crate::heap::Tally;
use crate::os::{Address, WORD};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};

/// What a marker does with a cell that it has just marked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Action {
    ScanWords,
    Trace,
    Nothing = 7,
}

/// A cell's address with, from the top, 3 bits of [`Action`] and 13 bits of its size in words. A
/// marker can use that word as a task, unchanged.
#[derive(Clone, Copy)]
pub struct Tagged(pub usize);

impl Tagged {
    pub const WORDS_SHIFT: u32 = 48;
    pub const ACTION_SHIFT: u32 = 61;

    #[inline(always)]
    fn tag(self) -> u32 {
        (self.0 >> Self::WORDS_SHIFT) as u32
    }

    #[inline(always)]
    pub fn start(self) -> Address {
        Address(self.0 % (1 << Self::WORDS_SHIFT))
    }

    #[inline(always)]
    pub fn is_atomic(self) -> bool {
        self.tag() >= (Action::Nothing as u32) << (Self::ACTION_SHIFT - Self::WORDS_SHIFT)
    }

    #[inline(always)]
    pub fn words(self) -> usize {
        (self.tag() % (1 << (Self::ACTION_SHIFT - Self::WORDS_SHIFT))) as usize
    }

    /// What this many such cells add up to.
    #[inline(always)]
    pub fn tally(self, objects: usize) -> Tally {
        let bytes = objects * self.words() * WORD;
        Tally { objects, bytes, atomic_bytes: if self.is_atomic() { bytes } else { 0 } }
    }

    /// The cell this many further on.
    #[inline(always)]
    pub fn skip(self, cells: usize) -> Self {
        Self(self.0 + cells * self.words() * WORD)
    }

    /// How far `address`, which must be in the same block, lies beyond this cell's start.
    #[inline(always)]
    pub fn distance_to(self, address: Address) -> usize {
        (address.0 as u32).wrapping_sub(self.0 as u32) as usize
    }
}

/// The fields are written in order and read in the opposite order, so a reader that finds one
/// filled in can trust the earlier ones.
#[repr(C)]
pub struct UnitInfo {
    first_cell: AtomicUsize,
    /// Where the block's bitmaps start in the table of records, counted in groups.
    pub(super) groups: AtomicU32,
    /// The reciprocal of the cell size. It is zero for a free unit, a large object and an awaited
    /// block, which need a closer look.
    reciprocal: AtomicU32,
}

impl UnitInfo {
    /// The number of the cell at `address`, unless the unit needs a closer look.
    #[inline(always)]
    pub fn simple_cell_at(&self, address: Address) -> Option<usize> {
        let reciprocal = self.reciprocal.load(Acquire) as usize;
        (reciprocal != 0)
            .then(|| (self.first_cell().distance_to(address) * reciprocal) >> u32::BITS)
    }

    #[inline(always)]
    pub fn is_simple(&self) -> bool {
        self.reciprocal.load(Acquire) != 0
    }

    /// Returns a number that tells the cell's group from all others in the heap.
    #[inline(always)]
    pub fn group_number(&self, cell: usize) -> usize {
        self.groups.load(Relaxed) as usize + cell / GROUP
    }

    #[inline(always)]
    pub fn first_cell(&self) -> Tagged {
        Tagged(self.first_cell.load(Relaxed))
    }

    pub(super) fn set(&self, first_cell: usize, groups: u32, reciprocal: u32) {
        self.first_cell.store(first_cell, Relaxed);
        self.groups.store(groups, Release);
        self.reciprocal.store(reciprocal, Release);
    }
}
