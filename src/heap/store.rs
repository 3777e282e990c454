//! Where the memory of entries comes from: one of two stores, chosen when the heap is created.

use super::blocks::store::BlockStore;
use super::blocks::unit_pool::UnitPool;
use super::blocks::watch::Watch;
use super::malloc::MallocStore;
use super::{Entry, Index, Padding, Request, Settings};
use crate::os::{OutOfMemory, TrackingLost};

// There is one store in a process, so the size of its larger variant costs nothing.
#[allow(clippy::large_enum_variant)]
pub enum Store {
    Blocks(BlockStore),
    Malloc(MallocStore),
}

impl Store {
    pub fn new(settings: Settings) -> Result<Self, OutOfMemory> {
        Ok(if settings.blocks {
            Self::Blocks(BlockStore::new(UnitPool::new(settings)?))
        } else {
            Self::Malloc(MallocStore::new(settings.padding)?)
        })
    }

    /// Makes a view of the store's objects, which is good for as long as the store lasts.
    pub fn index(&self, padding: Padding) -> Index {
        match self {
            Self::Blocks(store) => Index::of_blocks(store.index(), padding),
            Self::Malloc(store) => Index::of_malloc(store.index(), padding),
        }
    }

    /// Returns the block store. The caller has a block, and so knows that the heap uses that store.
    pub fn blocks(&mut self) -> &mut BlockStore {
        match self {
            Self::Blocks(store) => store,
            Self::Malloc(_) => unreachable!("only the block heap has blocks"),
        }
    }

    pub fn units(&self) -> Option<&UnitPool> {
        match self {
            Self::Blocks(store) => Some(&store.units),
            Self::Malloc(_) => None,
        }
    }

    /// Returns the watch over dirty pages, if writes are being tracked.
    pub fn watch(&self) -> Option<&Watch> {
        match self {
            Self::Blocks(store) => store.watch.as_ref(),
            Self::Malloc(_) => None,
        }
    }

    /// Returns the watch over dirty pages, together with the memory that it watches.
    pub fn watch_mut(&mut self) -> Result<(&mut Watch, &UnitPool), TrackingLost> {
        match self {
            Self::Blocks(store) => Ok((store.watch.as_mut().ok_or(TrackingLost)?, &store.units)),
            Self::Malloc(_) => Err(TrackingLost),
        }
    }

    /// Makes an entry of one object, which is `padded` bytes long with its spare byte. Fails if the
    /// entries would then take more than `max_bytes`.
    pub fn new_entry(
        &mut self,
        request: Request,
        padded: usize,
        max_bytes: usize,
    ) -> Result<Entry, OutOfMemory> {
        match self {
            Self::Blocks(store) => Ok(store.new_large(request, padded, max_bytes)?.entry()),
            Self::Malloc(store) => store.new_entry(request, max_bytes),
        }
    }

    pub fn release(&mut self, entry: Entry) {
        match (self, entry.block()) {
            (Self::Blocks(store), Some(block)) => store.release(block),
            (Self::Malloc(store), None) => store.release(entry),
            _ => unreachable!("an entry belongs to the heap's store"),
        }
    }

    pub fn used_bytes(&self) -> usize {
        match self {
            Self::Blocks(store) => store.units.used_bytes(),
            Self::Malloc(store) => store.used_bytes(),
        }
    }

    pub fn occupied_bytes(&self) -> usize {
        match self {
            Self::Blocks(store) => store.occupied_bytes(),
            Self::Malloc(store) => store.used_bytes(),
        }
    }

    pub fn resident_bytes(&self) -> usize {
        match self {
            Self::Blocks(store) => store.resident_bytes(),
            Self::Malloc(store) => store.used_bytes(),
        }
    }

    /// Returns up to `most` bytes of free memory to the system, until `keep` bytes are resident.
    /// The result says whether there is nothing more to do.
    pub fn trim(&mut self, keep: usize, most: usize) -> bool {
        match self {
            Self::Blocks(store) => store.trim(keep, most),
            Self::Malloc(store) => store.trim(keep),
        }
    }
}
