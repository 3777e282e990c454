//! Giving the dirty pages to the markers, and counting what that will cost them.
//!
//! A large typed object can only be traced whole. One dirty page of it costs as much as all of them,
//! and no deadline can cut its `trace` short.

use super::Parts;
use super::collection::Collection;
use crate::collector::pacer::Dirty;
use crate::heap::{Block, Index, Scan, Shape, Spare};
use crate::os::{PAGE, Span, TrackingLost};

fn is_traced_whole(block: Block) -> bool {
    block.entry().shape == Shape::Large && block.entry().kind.get().scan == Scan::Traced
}

/// The first `bytes` of `span`, or more if they would end in an object that is traced whole.
pub fn first_piece(span: Span, bytes: usize, index: &Index) -> Span {
    let end = span.start + bytes;
    let block = index.blocks().and_then(|index| index.block_at(end - 1));
    let whole = block.filter(|&block| is_traced_whole(block)).map(|block| block.span().end);
    Span::new(span.start, whole.unwrap_or(end)).intersect(span)
}

/// Finds the dirty pages of `span`, protects those that aren't spared, and gives them to the markers.
pub fn rescan(
    collection: &mut Collection,
    parts: &mut Parts<'_>,
    span: Span,
    spare: Spare,
) -> Result<Dirty, TrackingLost> {
    parts.scavenger.expect_split_pages(parts.workers);
    let (leader, mut last_traced) = (&mut parts.workers.leader, None);
    let (mut whole, mut dirty_in_whole) = (Dirty::default(), 0);
    let written = parts.heap.find_writes(span, spare, |block, part| {
        if !is_traced_whole(block) {
            leader.rescan(block, part);
        } else if block.is_marked(0) {
            dirty_in_whole += part.len() / PAGE;
            if last_traced.replace(block) != Some(block) {
                leader.retrace(block.start);
                whole += collection.mark_pacer.traced_whole(block.span().len() / PAGE);
            }
        }
    })?;
    let pages = written.rescanned.saturating_sub(dirty_in_whole);
    let mut found = Dirty { pages, indivisible: 0, faults: written.faulted };
    found += whole;
    collection.record.faults += found.faults;
    Ok(found)
}
