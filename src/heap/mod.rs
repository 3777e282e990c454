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
mod block;
mod block_index;
mod block_store;
mod cache;
mod check;
mod entry;
mod index;
mod kind;
mod list;
mod malloc_index;
mod malloc_store;
mod run;
mod size_class;
mod sweep;
mod unit_pool;
mod unit_set;
mod visitor;
mod watch;

pub use address_map::{AddressHashing, AddressMap};
pub use block::{Block, Group, bit, has};
pub use block_index::{Action, BlockIndex, Tagged, UnitInfo};
pub use cache::{Cache, allocate_fast};
pub use entry::{Entry, Object, Shape};
pub use index::Index;
pub use kind::{Kind, KindId, Padding, Scan, TraceFn};
pub use size_class::GRANULE;
pub use visitor::{Sink, Visitor};
pub use watch::{Spare, Written};

use crate::os::{Address, OutOfMemory, Span, thread};
use block_store::BlockStore;
use list::AllocationList;
use malloc_store::MallocStore;
use size_class::Class;
use sweep::Sweep;

/// Under `verify`, freed memory is filled with this. As a pointer it is not canonical.
const POISON: u8 = 0xDB;

#[derive(Clone, Copy)]
pub struct Request {
    pub kind: KindId,
    pub size: usize,
    /// A power of two, at least [`GRANULE`].
    pub alignment: usize,
}

impl Request {
    #[inline]
    pub fn new(kind: KindId, size: usize) -> Self {
        Self { kind, size, alignment: GRANULE }
    }
}

/// What marking has found.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub objects: usize,
    pub bytes: usize,
    /// The part of `bytes` that holds no pointers.
    pub atomic_bytes: usize,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, more: Self) {
        self.objects += more.objects;
        self.bytes += more.bytes;
        self.atomic_bytes += more.atomic_bytes;
    }
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    /// As of the last collection, less what has been freed by hand since.
    pub live: Tally,
    /// Allocated since the last collection, less what has been freed by hand.
    pub young_bytes: usize,
    pub allocated_bytes: usize,
    pub freed_objects: usize,
}

impl Counts {
    /// `bytes` is negative when a thread hands back more cells than it has claimed lately.
    fn count_allocation(&mut self, bytes: isize) {
        self.young_bytes = self.young_bytes.saturating_add_signed(bytes);
        self.allocated_bytes = self.allocated_bytes.saturating_add_signed(bytes);
    }
}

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
}

impl Heap {
    pub fn new(blocks: bool, padding: Padding, verify: bool) -> Result<Self, OutOfMemory> {
        let (index, store) = if blocks {
            let store = BlockStore::new(verify)?;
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
        })
    }

    pub fn index(&self) -> &Index {
        &self.index
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> + use<'_> {
        self.list.iter()
    }

    pub fn revisited(&self) -> impl Iterator<Item = Entry> + use<'_> {
        self.revisited.values().copied()
    }

    /// The memory that entries take.
    pub fn used_bytes(&self) -> usize {
        match &self.store {
            Store::Blocks(store) => store.units.used_bytes(),
            Store::Malloc(store) => store.used_bytes(),
        }
    }

    /// The memory that entries take, and what is kept for their reuse.
    pub fn resident_bytes(&self) -> usize {
        match &self.store {
            Store::Blocks(store) => store.units.resident_bytes(),
            Store::Malloc(store) => store.used_bytes(),
        }
    }

    /// Returns up to `most` bytes of free memory to the system, until `keep` bytes are resident.
    /// The result says whether there is nothing more to do.
    pub fn trim(&mut self, keep: usize, most: usize) -> bool {
        match &mut self.store {
            Store::Blocks(store) => store.trim(keep, most),
            Store::Malloc(store) => store.trim(keep),
        }
    }

    /// The slow path of allocation. With `singly`, the thread gets no cells beyond this one.
    pub fn allocate(
        &mut self,
        cache: &mut Cache,
        request: Request,
        singly: bool,
    ) -> Result<Address, OutOfMemory> {
        let pad_from = self.index.pad_from(request.kind);
        let padded = request.size.checked_add((request.size >= pad_from).into());
        let padded = padded.filter(|&size| size <= isize::MAX as usize).ok_or(OutOfMemory)?;
        if request.kind.get().is_revisited() {
            self.revisited.try_reserve(1)?;
        }
        match (&self.store, Class::fitting(padded, request.alignment)) {
            (Store::Blocks(_), Some(class)) => {
                cache.prepare(request.kind, pad_from)?;
                self.allocate_cell(cache, request.kind, class, singly)
            }
            _ => self.allocate_entry(request, padded),
        }
    }

    fn allocate_cell(
        &mut self,
        cache: &Cache,
        kind: KindId,
        class: Class,
        singly: bool,
    ) -> Result<Address, OutOfMemory> {
        loop {
            if let Some(cell) = cache.take_cell(kind, class, singly) {
                self.count_claims(cache);
                return Ok(cell);
            }
            if let Some(spent) = cache.give_up_block(kind, class) {
                self.blocks().put_back(spent);
            }
            let block = self.take_block(kind, class)?;
            cache.own(block);
        }
    }

    /// Prefers a block with some free cells to a new one.
    fn take_block(&mut self, kind: KindId, class: Class) -> Result<Block, OutOfMemory> {
        self.sweep_ahead(class.block_bytes());
        let Some(block) = self.blocks().take_available(kind, class)? else {
            let room = self.max_bytes;
            let block = self.blocks().new_block(kind, class, room)?;
            block.swept.set(self.sweep.number);
            self.enter(block.entry());
            return Ok(block);
        };
        self.rejuvenate(block);
        Ok(block)
    }

    fn allocate_entry(&mut self, request: Request, padded: usize) -> Result<Address, OutOfMemory> {
        self.sweep_ahead(padded);
        let entry = match &mut self.store {
            Store::Blocks(store) => store.new_large(request, padded, self.max_bytes)?.entry(),
            Store::Malloc(store) => store.new_entry(request, self.max_bytes)?,
        };
        self.enter(entry);
        self.counts.count_allocation(entry.counted_size() as isize);
        Ok(entry.start())
    }

    fn enter(&mut self, entry: Entry) {
        self.list.push_young(entry);
        if entry.kind.get().is_revisited() {
            self.revisited.insert(entry.start(), entry);
        }
    }

    fn release(&mut self, entry: Entry) {
        self.list.remove(entry);
        if entry.kind.get().is_revisited() {
            self.revisited.remove(&entry.start());
        }
        match (&mut self.store, entry.block()) {
            (Store::Blocks(store), Some(block)) => store.release(block),
            (Store::Malloc(store), None) => store.release(entry),
            _ => unreachable!("an entry belongs to the heap's store"),
        }
    }

    fn blocks(&mut self) -> &mut BlockStore {
        match &mut self.store {
            Store::Blocks(store) => store,
            Store::Malloc(_) => unreachable!("only the block heap has blocks"),
        }
    }

    /// Adds the cells that a thread has claimed without the lock to the counts.
    pub fn count_claims(&mut self, cache: &Cache) {
        self.counts.count_allocation(cache.take_claimed_bytes());
    }

    /// Takes back a thread's blocks and unused cells. The thread is the caller, or is stopped.
    pub fn retire(&mut self, cache: &Cache) {
        if let Store::Blocks(store) = &mut self.store {
            cache.retire(store.index(), |block| store.put_back(block));
            self.count_claims(cache);
        }
    }

    /// Frees an allocated object by hand.
    pub fn free(&mut self, object: Object) {
        run_drop(object);
        self.free_moved(object);
    }

    /// Frees an object without its `drop`, because a copy has taken over what it owned.
    pub fn free_moved(&mut self, object: Object) {
        let Object { entry, cell } = object;
        let size = entry.counted_size();
        if object.is_marked() && !self.marking {
            let live = &mut self.counts.live;
            live.objects = live.objects.saturating_sub(1);
            live.bytes = live.bytes.saturating_sub(size);
            if entry.kind.get().scan == Scan::Nothing {
                live.atomic_bytes = live.atomic_bytes.saturating_sub(size);
            }
        } else {
            self.counts.young_bytes = self.counts.young_bytes.saturating_sub(size);
        }
        self.counts.freed_objects += 1;
        self.poison(object);

        let Some(block) = entry.block() else { return self.release(entry) };
        self.blocks().index().note_dangling(object.span());
        block.free_cell(cell);
        let empty = entry.shape == Shape::Large || self.blocks().count_freed_cell(block);
        match (empty, self.marking) {
            (true, false) => self.release(entry),
            (true, true) => self.rejuvenate(block),
            (false, _) => {}
        }
    }

    /// A marker could still be tracing an object that is freed by hand, and must not meet poison.
    fn poison(&self, object: Object) {
        if self.verify && !self.marking {
            // SAFETY: the object is dead.
            unsafe { object.span().fill(POISON) };
        }
    }

    /// Makes an object `size` bytes long if that is possible, and not wasteful, where it is. Bytes
    /// that a zeroed object loses are cleared, so that they hold nothing and can be grown into.
    pub fn resize_in_place(&mut self, object: Object, size: usize) -> bool {
        let (entry, usable) = (object.entry, self.index.usable_size(object));
        let Some(block) = entry.block() else { return size == usable };
        let changed = if entry.shape == Shape::Large {
            let (old, spare) = (entry.size(), entry.size() - usable);
            if !block.resize(size.saturating_add(spare)) {
                return false;
            }
            self.counts.count_allocation(entry.size().saturating_sub(old) as isize);
            Span::new(object.start() + size.min(usable), object.span().end)
        } else if size <= usable && (size > usable / 2 || usable <= GRANULE) {
            Span::new(object.start() + size, object.span().end)
        } else {
            return false;
        };
        if entry.kind.get().zeroed {
            // SAFETY: the bytes belong to the object and lie beyond what it keeps.
            unsafe { changed.fill(0) };
        }
        true
    }
}

fn run_drop(object: Object) {
    if let Some(drop) = object.entry.kind.get().drop {
        // SAFETY: the program registered this callback for objects of this kind.
        thread::without_cancellation(|| unsafe { drop(object.start().as_ptr()) });
    }
}
