//! The heap's invariants, checked at each collection under `verify`.

use super::blocks::block::Holder;
use super::entry::Header;
use super::space::Space;
use super::{BlockIndex, Entry, Index};

fn require(holds: bool, invariant: &'static str) -> Result<(), &'static str> {
    holds.then_some(()).ok_or(invariant)
}

/// Names the first invariant that doesn't hold. Marking must be complete, and no sweep may have
/// begun.
pub fn check(space: &Space, index: &Index) -> Result<(), &'static str> {
    let (mut previous, mut bytes, mut revisited) = (None::<Entry>, 0, 0);
    for entry in space.list.iter() {
        require(entry.previous.get() == previous, "the list's links agree both ways")?;
        let in_order = !entry.young.get() || previous.is_none_or(|entry| entry.young.get());
        require(in_order, "young entries come first")?;
        check_entry(entry, index)?;
        bytes += entry.block().map_or(size_of::<Header>() + entry.size(), |b| b.span().len());
        revisited += usize::from(entry.kind.get().is_revisited());
        previous = Some(entry);
    }
    require(bytes == space.store.used_bytes(), "the entries add up to the memory in use")?;
    require(revisited == space.revisited().len(), "entries that pauses revisit are listed")
}

fn check_entry(entry: Entry, index: &Index) -> Result<(), &'static str> {
    require(!entry.is_awaited(), "no entry is awaited once marking is complete")?;
    let (mut indexed, mut any_marked, mut any_unmarked) = (true, false, false);
    for marked in [true, false] {
        entry.for_each_object(marked, |object| {
            indexed &= index.find(object.start()) == Some(object);
            any_marked |= marked;
            any_unmarked |= !marked;
        });
    }
    require(indexed, "the index finds every object")?;
    require(!any_marked || entry.link.is_marked(), "a marked object's entry is marked")?;
    let doomed = any_unmarked && entry.kind.get().uncollectable;
    require(!doomed, "uncollectable objects are marked")?;
    let Some(block) = entry.block() else { return Ok(()) };
    // SAFETY: a block lies within reach.
    let is_old = |index: &BlockIndex| unsafe { index.is_old(block.start) };
    let old = index.blocks().is_some_and(is_old);
    require(old != entry.young.get(), "the index knows which blocks are old")?;
    require(block.holder.get() != Holder::Thread, "no thread holds a block in a pause")
}
