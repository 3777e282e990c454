//! The sizes that cells come in: every multiple of 16 bytes up to 256, then eight sizes to each
//! doubling, so that rounding wastes at most a ninth.

use crate::os::KIB;

/// The alignment of every object, and the smallest cell.
pub const GRANULE: usize = 16;
/// The block heap is handed out in units of this many bytes.
pub const UNIT: usize = 16 * KIB;
/// Larger objects get whole units to themselves.
pub const LARGEST_CELL: usize = 32 * KIB;

const LINEAR_CLASSES: usize = 16;
const CLASSES_PER_DOUBLING: usize = 8;
/// Class 0 stands for "no class".
pub const CLASSES: usize = 1 + LINEAR_CLASSES + 7 * CLASSES_PER_DOUBLING;

/// A block has at least this many units, because a thread takes the heap's lock once for each
/// block.
const FEWEST_UNITS: usize = 2;
/// A block has at most this many units, which keeps offsets small enough for division by reciprocal
/// to be exact.
const MOST_UNITS: usize = 8;
/// A block grows until at most one in this many of its bytes is left over after the last cell.
const LEFTOVER_SHARE: usize = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Class(pub u8);

#[derive(Clone, Copy)]
struct Geometry {
    size: u16,
    cells: u16,
    units: u8,
}

static GEOMETRY: [Geometry; CLASSES] = {
    let mut table = [Geometry { size: 0, cells: 1, units: 0 }; CLASSES];
    let mut class = 1;
    while class < CLASSES {
        let (size, mut units) = (size_of_class(class), FEWEST_UNITS);
        while units < MOST_UNITS && (units * UNIT % size) * LEFTOVER_SHARE > units * UNIT {
            units += 1;
        }
        let cells = (units * UNIT / size) as u16;
        table[class] = Geometry { size: size as u16, cells, units: units as u8 };
        class += 1;
    }
    table
};

/// The [`Class::reciprocal`] of each class. The table has a slot for every byte value, so that a
/// look-up needs no bounds check.
static RECIPROCAL: [u32; 256] = {
    let mut table = [0; 256];
    let mut class = 1;
    while class < CLASSES {
        table[class] = (1usize << 32).div_ceil(size_of_class(class)) as u32;
        class += 1;
    }
    table
};

const fn size_of_class(class: usize) -> usize {
    if class <= LINEAR_CLASSES {
        return class * GRANULE;
    }
    let beyond = class - LINEAR_CLASSES;
    let floor = (LINEAR_CLASSES * GRANULE) << (beyond / CLASSES_PER_DOUBLING);
    floor + floor / CLASSES_PER_DOUBLING * (beyond % CLASSES_PER_DOUBLING)
}

#[inline]
const fn class_of_size(size: usize) -> usize {
    let last = size.saturating_sub(1);
    if last < LINEAR_CLASSES * GRANULE {
        return last / GRANULE + 1;
    }
    let doublings = last.ilog2() - (LINEAR_CLASSES * GRANULE).ilog2();
    let step = last >> (last.ilog2() - CLASSES_PER_DOUBLING.ilog2());
    LINEAR_CLASSES + doublings as usize * CLASSES_PER_DOUBLING + step % CLASSES_PER_DOUBLING + 1
}

/// The least size from this one up that leaves no byte of its cell unused.
#[inline]
pub fn rounded_size(size: usize) -> usize {
    match size {
        0..=LARGEST_CELL => size_of_class(class_of_size(size)),
        _ => size.saturating_add(GRANULE - 1) / GRANULE * GRANULE,
    }
}

impl Class {
    pub const NONE: Self = Self(0);

    /// The smallest class whose cells are large enough and all aligned.
    #[inline]
    pub fn fitting(size: usize, alignment: usize) -> Option<Self> {
        if size > LARGEST_CELL || alignment > UNIT {
            return None;
        }
        let mut classes = (class_of_size(size)..CLASSES).map(|class| Self(class as u8));
        classes.find(|class| class.size() & (alignment - 1) == 0)
    }

    #[inline]
    pub fn size(self) -> usize {
        GEOMETRY[self.0 as usize].size.into()
    }

    /// How many cells a block has. A large object counts as the one cell of [`Class::NONE`].
    #[inline]
    pub fn cells(self) -> usize {
        GEOMETRY[self.0 as usize].cells.into()
    }

    pub fn block_bytes(self) -> usize {
        GEOMETRY[self.0 as usize].units as usize * UNIT
    }

    /// The number of the cell at `offset` bytes into a block. It is always 0 for [`Class::NONE`].
    #[inline(always)]
    pub fn cell_at(self, offset: usize) -> usize {
        offset.wrapping_mul(self.reciprocal() as usize) >> u32::BITS
    }

    /// Returns 2^32 divided by the cell size and rounded up, or zero for [`Class::NONE`].
    #[inline(always)]
    pub fn reciprocal(self) -> u32 {
        RECIPROCAL[self.0 as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_gets_the_smallest_class_that_holds_it() {
        for size in 1..=LARGEST_CELL {
            let class = Class::fitting(size, GRANULE).unwrap();
            assert!(class.size() >= size && Class(class.0 - 1).size() < size, "{size}");
        }
        assert_eq!(Class::fitting(LARGEST_CELL + 1, GRANULE), None);
    }

    #[test]
    fn reciprocals_divide_exactly() {
        for class in (1..CLASSES).map(|class| Class(class as u8)) {
            for offset in 0..class.block_bytes() {
                assert_eq!(class.cell_at(offset), offset / class.size());
            }
        }
    }
}
