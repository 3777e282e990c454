//! A sample of where the marked objects lie, which tells whether minor collections could pay
//! without the cost of trying one.

use super::block::count;
use super::size_class::UNIT;
use super::unit_pool::UnitPool;
use crate::heap::{Scan, Shape};

/// The census looks at about this many units. That is enough for an estimate within a few percent,
/// in some tens of microseconds.
const SAMPLED_UNITS: usize = 512;

/// Estimates what share of the marked bytes that hold pointers lies in young entries.
pub fn young_share(units: &UnitPool) -> f64 {
    let (mapped, mut young, mut all) = (units.mapped(), 0, 0);
    // An odd stride doesn't fall in step with blocks of two units.
    for unit in mapped.chunks(((mapped.len() / UNIT / SAMPLED_UNITS) | 1) * UNIT) {
        let Some(block) = units.index.block_at(unit.start) else { continue };
        let entry = block.entry();
        if entry.kind.get().scan != Scan::Nothing && entry.link.is_marked() {
            let cells: usize = block.groups().iter().map(|group| count(group.marked())).sum();
            let bytes =
                if entry.shape == Shape::Large { UNIT } else { UNIT * cells / block.class.cells() };
            all += bytes;
            young += if entry.young.get() { bytes } else { 0 };
        }
    }
    young as f64 / all.max(1) as f64
}
