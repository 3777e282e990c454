//! Where objects live.
//!
//! The heap is one list of *entries*, linked through their headers. An entry is one object, or a
//! *block* of equal small *cells*. The low bit of its link says that something in it is marked.
//! Entries come from one of two stores: [`BlockStore`], or [`MallocStore`] for `heap=list`. An
//! [`Index`] leads from any word to its object.
//!
//! Marks are sticky: a sweep leaves them set, and only a full collection clears them. Entries that
//! were allocated into since the last sweep are *young* and stand at the front of the list, so a
//! minor collection sweeps only the front.
//!
//! Changing the heap takes `&mut Heap`, which is to say the heap's lock. Two things happen without
//! it: a thread claims cells of a block that it owns, and markers set marks.

mod address_map;
mod allocate;
mod blocks;
mod check;
mod counts;
mod entry;
mod free;
mod index;
mod kind;
mod list;
mod malloc;
mod object;
mod resize;
mod sampler;
mod sweep;
mod visitor;

pub use address_map::{AddressHashing, AddressMap, shrink};
pub use allocate::Request;
pub use blocks::block::{Block, GROUP, bit, has, pop_run, with_bit};
pub use blocks::cache::{Cache, Freed, allocate_fast, allocate_next};
pub use blocks::foreign_marks::ForeignMarks;
pub use blocks::index::BlockIndex;
pub use blocks::size_class::{GRANULE, rounded_size};
pub use blocks::unit_info::{Action, Tagged, UnitInfo};
pub use blocks::watch::{Spare, Written};
pub use counts::{Counts, Tally};
pub use entry::{Entry, Shape};
pub use index::Index;
pub use kind::{Kind, KindId, Padding, Scan, TraceFn};
pub use object::Object;
pub use sampler::Sampler;
pub use visitor::{Sink, Visitor};

use crate::os::{OutOfMemory, Span};
use blocks::store::BlockStore;
use blocks::unit_pool::UnitPool;
use list::AllocationList;
use malloc::MallocStore;
use sweep::Sweep;

// There is one store in a process, so the size of its larger variant costs nothing.
#[allow(clippy::large_enum_variant)]
enum Store {
    Blocks(BlockStore),
    Malloc(MallocStore),
}

pub struct Heap {
    list: AllocationList,
    store: Store,
    index: Index,
    sweep: Sweep,
    /// The entries that every pause must look at. See [`Kind::is_revisited`].
    revisited: AddressMap<Entry>,
    verify: bool,
    pub counts: Counts,
    /// The most memory that entries may take.
    pub max_bytes: usize,
    /// Markers may be running, so no entry may be released and no sweep is under way.
    pub marking: bool,
    /// The marks are as good as final, so new objects have to have one. It begins in a pause.
    pub born_marked: bool,
    /// It is set before the first allocation, if at all.
    pub sampler: Option<Sampler>,
}

/// What is fixed for a heap's life.
#[derive(Clone, Copy)]
pub struct Settings {
    pub blocks: bool,
    pub padding: Padding,
    pub verify: bool,
    pub huge_pages: bool,
    pub executable: bool,
}

impl Heap {
    pub fn new(settings: Settings) -> Result<Self, OutOfMemory> {
        let Settings { blocks, padding, verify, .. } = settings;
        let (index, store) = if blocks {
            let store = BlockStore::new(UnitPool::new(settings)?);
            (Index::of_blocks(store.index(), padding), Store::Blocks(store))
        } else {
            let store = MallocStore::new(padding)?;
            (Index::of_malloc(store.index(), padding), Store::Malloc(store))
        };
        Ok(Self {
            list: AllocationList::default(),
            store,
            index,
            sweep: Sweep::default(),
            revisited: AddressMap::default(),
            verify,
            counts: Counts::default(),
            max_bytes: usize::MAX,
            marking: false,
            born_marked: false,
            sampler: None,
        })
    }

    pub fn index(&self) -> &Index {
        &self.index
    }

    /// The index of a heap that another thread may be changing. The index itself never changes.
    ///
    /// # Safety
    /// The heap outlives `'a`.
    #[inline(always)]
    pub unsafe fn index_at<'a>(heap: std::ptr::NonNull<Self>) -> &'a Index {
        // SAFETY: the caller's promise.
        unsafe { &(*heap.as_ptr()).index }
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> + use<'_> {
        self.list.iter()
    }

    /// Visits the allocated objects whose mark is as given.
    pub fn for_each_object(&self, marked: bool, mut visit: impl FnMut(Object)) {
        self.entries().for_each(|entry| entry.for_each_object(marked, &mut visit));
    }

    pub fn revisited(&self) -> impl Iterator<Item = Entry> + use<'_> {
        self.revisited.values().copied()
    }

    /// Whether some object may be traced only while threads are stopped.
    pub fn has_external_traces(&self) -> bool {
        self.revisited().any(|entry| entry.kind.get().scan == Scan::TracedExternally)
    }

    /// The memory that entries take.
    pub fn used_bytes(&self) -> usize {
        match &self.store {
            Store::Blocks(store) => store.units.used_bytes(),
            Store::Malloc(store) => store.used_bytes(),
        }
    }

    /// The same, less the empty pages within entries that have gone back to the system.
    pub fn occupied_bytes(&self) -> usize {
        match &self.store {
            Store::Blocks(store) => store.occupied_bytes(),
            Store::Malloc(store) => store.used_bytes(),
        }
    }

    /// The memory that entries take, and what is kept for their reuse.
    pub fn resident_bytes(&self) -> usize {
        match &self.store {
            Store::Blocks(store) => store.resident_bytes(),
            Store::Malloc(store) => store.used_bytes(),
        }
    }

    fn units(&self) -> Option<&UnitPool> {
        match &self.store {
            Store::Blocks(store) => Some(&store.units),
            Store::Malloc(_) => None,
        }
    }

    /// The huge pages that the heap will touch next as it grows.
    pub fn untouched(&self) -> Span {
        self.units().map(UnitPool::untouched).unwrap_or_default()
    }

    /// Memory that can be made huge pages without taking any more.
    pub fn solid(&self) -> Span {
        self.units().map(UnitPool::solid).unwrap_or_default()
    }

    /// Returns up to `most` bytes of free memory to the system, until `keep` bytes are resident.
    /// The result says whether there is nothing more to do.
    pub fn trim(&mut self, keep: usize, most: usize) -> bool {
        match &mut self.store {
            Store::Blocks(store) => store.trim(keep, most),
            Store::Malloc(store) => store.trim(keep),
        }
    }

    /// Returns all free memory to the system. The sweep is over.
    pub fn trim_fully(&mut self) {
        if let Store::Blocks(store) = &mut self.store {
            self.list
                .iter()
                .filter_map(Entry::block)
                .for_each(|block| _ = store.hollows.hollow_out(&mut store.units, block));
        }
        self.trim(0, usize::MAX);
        shrink(&mut self.revisited);
    }

    fn blocks(&mut self) -> &mut BlockStore {
        match &mut self.store {
            Store::Blocks(store) => store,
            Store::Malloc(_) => unreachable!("only the block heap has blocks"),
        }
    }
}
