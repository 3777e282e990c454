//! An object's size as libgc counts it.

use crate::WORD;
use crate::variable::Variable;

/// Whether the heap is made of blocks. Otherwise an object has exactly the size that was asked for.
pub static HAS_CELLS: Variable<bool> = Variable::new(false);

/// The core's usable size with the spare byte, if there is one. libgc lets programs use that byte.
#[inline]
pub fn whole_size(usable: usize) -> usize {
    if HAS_CELLS.get() { usable.next_multiple_of(WORD) } else { usable }
}
