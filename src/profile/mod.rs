//! Allocation profiles: the call stacks of sampled objects, and which of those objects are left.
//!
//! The heap's [`Sampler`](crate::heap::Sampler) chooses the objects. Each stands for a number of
//! others, so that the sums estimate the totals. [`code`] knows the places in the stacks, and
//! [`pprof`] the file format. Only recording and naming call `malloc`, so a pause may do the rest.

mod code;
mod lines;
mod pprof;

pub use code::{Label, Names};

use crate::heap::{AddressHashing, AddressMap, Index};
use crate::os::checkers::CallFrame;
use crate::os::{Address, MappedVec, OutOfMemory, unwind};
use code::Code;
use std::hash::BuildHasher;
use std::ops::ControlFlow;

/// A sample records at most this many calls, and leaves out the outer ones. Unwinding is most of
/// what a sample costs.
const DEEPEST: usize = 64;

#[derive(Clone, Copy, Default)]
struct Amount {
    objects: f64,
    bytes: f64,
}

impl std::ops::AddAssign for Amount {
    fn add_assign(&mut self, more: Self) {
        (self.objects, self.bytes) = (self.objects + more.objects, self.bytes + more.bytes);
    }
}

/// One call stack, and what has been allocated from it.
#[derive(Clone, Copy)]
struct Site {
    /// The site's stack is the `depth` items of [`Profile::stacks`] from this one on.
    first: usize,
    depth: usize,
    allocated: Amount,
}

#[derive(Clone, Copy)]
struct Sample {
    site: usize,
    amount: Amount,
}

pub struct Profile {
    rate: usize,
    code: Code,
    /// The stacks of all sites, one after the other. Each is the numbers of its places in `code`,
    /// innermost first.
    stacks: MappedVec<u32>,
    sites: MappedVec<Site>,
    /// The number of each site, keyed by the hash of its stack. With 64 bits, a clash is too rare
    /// to matter to an estimate.
    site_numbers: AddressMap<usize>,
    /// The samples, keyed by the start of their object.
    samples: AddressMap<Sample>,
}

impl Profile {
    pub fn new(rate: usize) -> Result<Self, OutOfMemory> {
        Ok(Self {
            rate,
            code: Code::new()?,
            stacks: MappedVec::new(),
            sites: MappedVec::new(),
            site_numbers: AddressMap::default(),
            samples: AddressMap::default(),
        })
    }

    /// Records a new object as a sample, and attributes it to the callers of `frame`. The sample
    /// stands for `weight` objects of its size.
    #[inline(never)]
    pub fn record(
        &mut self,
        object: Address,
        size: usize,
        weight: f64,
        frame: CallFrame,
    ) -> Result<(), OutOfMemory> {
        let (mut stack, mut depth) = ([Address::NULL; DEEPEST], 0);
        unwind::for_each_call(&mut |next, stack_pointer| {
            if depth > 0 || frame.is_below(stack_pointer) && !self.code.is_ours(next) {
                // The instruction after a call may belong to another line, or function.
                stack[depth] = next - 1;
                depth += 1;
            }
            if depth < DEEPEST { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        let site = self.site_of(&stack[..depth])?;
        let amount = Amount { objects: weight, bytes: weight * size as f64 };
        self.sites[site].allocated += amount;
        self.samples.try_reserve(1)?;
        self.samples.insert(object, Sample { site, amount });
        Ok(())
    }

    fn site_of(&mut self, stack: &[Address]) -> Result<usize, OutOfMemory> {
        self.code.notice_unloading();
        let (first, mut hash) = (self.stacks.len(), Address::NULL);
        for &call in stack {
            let place = self.code.place_of(call)?;
            hash.0 = AddressHashing::new().hash_one(hash.0 ^ (place as usize + 1)) as usize;
            self.stacks.push(place)?;
        }
        if let Some(&site) = self.site_numbers.get(&hash) {
            self.stacks.truncate(first);
            return Ok(site);
        }
        self.site_numbers.try_reserve(1)?;
        self.sites.push(Site { first, depth: stack.len(), allocated: Amount::default() })?;
        self.site_numbers.insert(hash, self.sites.len() - 1);
        Ok(self.sites.len() - 1)
    }

    fn stack(&self, site: &Site) -> &[u32] {
        &self.stacks[site.first..][..site.depth]
    }

    /// Changes the size that is recorded for the object, if it is a sample.
    pub fn correct_size(&mut self, object: Address, size: usize) {
        if let Some(Sample { site, amount }) = self.samples.get_mut(&object) {
            let bytes = amount.objects * size as f64;
            self.sites[*site].allocated.bytes +=
                bytes - std::mem::replace(&mut amount.bytes, bytes);
        }
    }

    /// Drops the sample, if any, of an object that is being freed by hand.
    pub fn forget(&mut self, object: Address) {
        self.samples.remove(&object);
    }

    /// Drops the samples whose objects are unmarked. The marks must be final, and nothing may have
    /// been swept.
    pub fn forget_unmarked(&mut self, index: &Index) {
        self.samples.retain(|&start, _| index.find(start).is_some_and(|it| it.is_marked()));
    }

    /// Finds the functions of the stacks so far in the program's files.
    pub fn name_functions(&mut self) -> Result<&Names, OutOfMemory> {
        self.code.name_places().map(|()| &self.code.names)
    }

    /// The function that allocated the object, if the object is a sample and the function has been
    /// named.
    pub fn allocator_of(&self, object: Address) -> Option<Label> {
        let site = &self.sites[self.samples.get(&object)?.site];
        self.code.places[*self.stack(site).first()? as usize].function
    }
}
