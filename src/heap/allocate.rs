//! Allocation under the heap's lock: new entries, and blocks for threads to allocate from.

use super::blocks::run::Returned;
use super::blocks::size_class::Class;
use super::{Block, Cache, Entry, GRANULE, Heap, KindId, Object, Store};
use crate::os::checkers::Caller;
use crate::os::{Address, OutOfMemory};

/// An object with a `drop` may own something scarce, so the heap counts them in lots this small.
const DROPPABLE_LEASE: usize = 32;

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

impl Heap {
    /// Says in whose name a checker is to see objects allocated and freed.
    ///
    /// # Safety
    /// The call is the calling thread's, and is unset again before it returns or the lock is let go.
    #[inline]
    pub unsafe fn set_caller(&mut self, caller: Option<Caller>) {
        if let Store::Malloc(store) = &mut self.store {
            // SAFETY: the caller's promise.
            unsafe { store.set_caller(caller) };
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
                if let Some(sampler) = &mut self.sampler {
                    cache.consult(sampler, request.kind, class);
                }
                self.allocate_cell(cache, request.kind, class, singly)
            }
            _ => {
                self.sampler.iter_mut().for_each(|sampler| sampler.consider(padded));
                self.allocate_entry(request, padded)
            }
        }
    }

    fn allocate_cell(
        &mut self,
        cache: &Cache,
        kind: KindId,
        class: Class,
        singly: bool,
    ) -> Result<Address, OutOfMemory> {
        let droppable = kind.get().drop.is_some();
        let most = if singly { Some(1) } else { droppable.then_some(DROPPABLE_LEASE) };
        cache.set_recall(None);
        loop {
            if let Some(cell) = cache.take_cell(kind, class) {
                self.count_claims(cache);
                return Ok(cell);
            }
            if let Some(spent) = cache.give_up_block(kind, class) {
                self.blocks().put_back(spent);
            }
            let block = self.take_block(kind, class)?;
            if self.born_marked {
                block.mark_free_cells();
            }
            if let Some(leased) = cache.draw_on(block, most) {
                self.blocks().put_back(block);
                self.counts.droppable += if droppable { leased } else { 0 };
            }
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
        if self.born_marked {
            Object { entry, cell: 0 }.mark();
        }
        self.counts.droppable += usize::from(request.kind.get().drop.is_some());
        self.counts.count_allocation(entry.counted_size() as isize);
        Ok(entry.start())
    }

    fn enter(&mut self, entry: Entry) {
        self.list.push_young(entry);
        if entry.kind.get().is_revisited() {
            self.revisited.insert(entry.start(), entry);
        }
    }

    /// Adds the cells that a thread has claimed without the lock to the counts.
    pub fn count_claims(&mut self, cache: &Cache) {
        let freed = cache.reset_taken_back();
        self.counts.allocated_bytes += freed.bytes;
        self.counts.freed_objects += freed.objects;
        self.counts.count_allocation(cache.take_claimed_bytes());
    }

    /// Takes back a thread's blocks and unused cells. The thread is the caller, or is stopped.
    pub fn retire(&mut self, cache: &Cache) {
        let premarked = self.may_be_premarked();
        if let Store::Blocks(store) = &mut self.store {
            cache.retire(store.index(), premarked, |Returned { block, was_held, cells }| {
                self.counts.droppable -= block.entry().kind.get().drop.map_or(0, |_| cells);
                if was_held { store.put_back(block) } else { _ = store.recount(block) }
            });
            self.count_claims(cache);
        }
    }
}
