//! Headers that lie apart from their objects.
//!
//! The headers come in slabs from `malloc`, where leak checkers look for pointers. A header has the
//! exact address of its object, so an object that is alive at exit counts as reachable.

use crate::heap::Entry;
use crate::heap::entry::{DetachedHeader, Header};
use crate::os::{Address, OutOfMemory, memory};
use std::mem::MaybeUninit;
use std::ptr::NonNull;

/// A slab has this many headers, so that a checker's slow `malloc` is seldom called for them.
const SLAB_HEADERS: usize = 256;

type Slab = MaybeUninit<[DetachedHeader; SLAB_HEADERS]>;

#[derive(Default)]
pub struct HeaderPool {
    /// The pool owns these slabs, and frees them when it is dropped.
    slabs: Vec<NonNull<Slab>>,
    /// The first unused place for a header, or null. Each unused place begins with the address of
    /// the next.
    unused: Address,
}

impl HeaderPool {
    pub fn add(&mut self, header: Header, start: Address) -> Result<Entry, OutOfMemory> {
        if self.unused.is_null() {
            self.grow()?;
        }
        let place = self.unused;
        // SAFETY: an unused place is ours, and has room for the header.
        unsafe {
            self.unused = place.load();
            place.as_ptr::<DetachedHeader>().write(DetachedHeader { header, start });
            Ok(Entry::at(place))
        }
    }

    /// # Safety
    /// The place is in one of this pool's slabs, and no header there is used again.
    pub unsafe fn put_back(&mut self, place: Address) {
        // SAFETY: the caller's promise.
        unsafe { place.store(std::mem::replace(&mut self.unused, place)) };
    }

    fn grow(&mut self) -> Result<(), OutOfMemory> {
        self.slabs.try_reserve(1)?;
        // SAFETY: any bytes will do for a `MaybeUninit`.
        let slab = NonNull::from(Box::leak(unsafe { memory::try_box_zeroed::<Slab>() }?));
        self.slabs.push(slab);
        for index in (0..SLAB_HEADERS).rev() {
            let place = Address::of(slab.as_ptr()) + index * size_of::<DetachedHeader>();
            // SAFETY: the slab is new.
            unsafe { self.put_back(place) };
        }
        Ok(())
    }
}

impl Drop for HeaderPool {
    fn drop(&mut self) {
        for slab in &self.slabs {
            // SAFETY: the slab came from `Box::leak`, and the heap is gone.
            drop(unsafe { Box::from_raw(slab.as_ptr()) });
        }
    }
}
