//! The store of `heap=list`: one `malloc` for each object, so that Memcheck and AddressSanitizer
//! know where each one ends and when it dies.
//!
//! Under one of them an object is exactly its `malloc` block, so that reports give the program's
//! sizes, and a write before the object meets the checker's gap and not a header. Otherwise the
//! header comes first in the block, which takes less time and memory.

use super::headers::HeaderPool;
use super::index::MallocIndex;
use crate::heap::entry::Header;
use crate::heap::{Entry, GRANULE, Padding, Request, Shape};
use crate::os::checkers::{self, Caller};
use crate::os::{Address, MIB, OutOfMemory, Span, memory};
use std::ptr::NonNull;

const HEADER: usize = size_of::<Header>();
/// This many unused bytes follow each object. glibc's own globals point at free chunks, whose first
/// bytes overlap the chunk before. Without a gap they would keep that chunk's object alive. A
/// checker's `malloc` leaves gaps of its own.
const GLIBC_GAP: usize = 16;
/// The end of a region trims `malloc` only if more than this many bytes were in use, because
/// trimming walks all of `malloc`'s free memory.
const WORTH_TRIMMING: usize = MIB;

pub struct MallocStore {
    /// The store owns the index. Markers read it through copies of the pointer, while nobody
    /// changes it.
    index: NonNull<MallocIndex>,
    /// The pool of detached headers, which exists only under a checker.
    detached: Option<HeaderPool>,
    /// The call into the library that the holder of the heap's lock is serving, if the holder has
    /// named it.
    caller: Option<Caller>,
    used: usize,
    /// The most bytes that have been in use since `malloc` was last told to trim.
    peak: usize,
}

impl MallocStore {
    pub fn new(padding: Padding) -> Result<Self, OutOfMemory> {
        let checked = checkers::under_memcheck() || checkers::under_address_sanitizer();
        let index = NonNull::from(Box::leak(memory::try_box(MallocIndex::new(padding, checked))?));
        Ok(Self {
            index,
            detached: checked.then(HeaderPool::default),
            caller: None,
            used: 0,
            peak: 0,
        })
    }

    /// # Safety
    /// The call that `caller` names is under way for as long as it is set here.
    pub unsafe fn set_caller(&mut self, caller: Option<Caller>) {
        self.caller = caller.filter(|_| self.detached.is_some());
    }

    pub fn index(&self) -> NonNull<MallocIndex> {
        self.index
    }

    fn index_mut(&mut self) -> &mut MallocIndex {
        // SAFETY: the index is ours, and its readers take the lock that `&mut self` stands for.
        unsafe { self.index.as_mut() }
    }

    pub fn used_bytes(&self) -> usize {
        self.used
    }

    pub fn new_entry(&mut self, request: Request, max_bytes: usize) -> Result<Entry, OutOfMemory> {
        let (offset, gap) = match self.detached {
            Some(_) => (0, 0),
            None => (request.alignment.max(HEADER), GLIBC_GAP),
        };
        let bytes = request.size.checked_add(offset + gap);
        let bytes = bytes.filter(|&bytes| bytes <= isize::MAX as usize).ok_or(OutOfMemory)?;
        if self.used + HEADER + request.size > max_bytes {
            return Err(OutOfMemory);
        }
        let base = self.allocate(bytes, offset, request).ok_or(OutOfMemory)?;
        let entry = self.add_header(base, offset, request).inspect_err(|_| self.free(base))?;
        self.index_mut().insert(entry).inspect_err(|_| self.discard(entry))?;
        self.used += HEADER + request.size;
        self.peak = self.peak.max(self.used);
        Ok(entry)
    }

    pub fn release(&mut self, entry: Entry) {
        self.used -= HEADER + entry.size();
        self.index_mut().remove(entry);
        self.discard(entry);
    }

    fn add_header(
        &mut self,
        base: Address,
        offset: usize,
        request: Request,
    ) -> Result<Entry, OutOfMemory> {
        let mut header = Header::new(Shape::Malloced, request.kind, request.size);
        if let Some(headers) = &mut self.detached {
            return headers.add(header, base);
        }
        header.offset_log = offset.ilog2() as u8;
        let place = base + offset - HEADER;
        // SAFETY: the header's place is inside the allocation, and aligned.
        unsafe {
            place.as_ptr::<Header>().write(header);
            Ok(Entry::at(place))
        }
    }

    /// Frees an entry that the index doesn't have.
    fn discard(&mut self, entry: Entry) {
        let start = entry.start();
        match &mut self.detached {
            Some(headers) => {
                // SAFETY: the header is the pool's, and the entry is not used again.
                unsafe { headers.put_back(entry.header()) };
                self.free(start);
            }
            None => self.free(start - (1 << entry.offset_log)),
        }
    }

    /// Gets `bytes` from `malloc`, for an object that will lie `offset` bytes into them.
    fn allocate(&self, bytes: usize, offset: usize, request: Request) -> Option<Address> {
        let zeroed = request.kind.get().zeroed;
        // SAFETY: a caller that is set is under way, and only the allocator's result is written to.
        let base = unsafe {
            match (request.alignment, zeroed) {
                (GRANULE, true) => checkers::calloc(self.caller, bytes),
                (GRANULE, false) => checkers::malloc(self.caller, bytes),
                (alignment, _) => {
                    // Unlike `malloc`, `memalign` may answer a size of 0 with null.
                    let base = checkers::memalign(self.caller, alignment, bytes.max(1));
                    if !base.is_null() && zeroed {
                        Span::sized(base + offset, request.size).fill(0);
                    }
                    base
                }
            }
        };
        (!base.is_null()).then_some(base)
    }

    fn free(&self, base: Address) {
        // SAFETY: this is an address that `allocate` gave, and it is not used again.
        unsafe { checkers::free(self.caller, base) };
    }

    /// Asks `malloc` to return its free memory once the heap has shrunk to half.
    pub fn trim(&mut self, keep: usize) -> bool {
        if self.peak / 2 > keep.max(self.used) {
            self.peak = self.used;
            self.index_mut().shrink();
            memory::trim_malloc();
        }
        true
    }
}

impl Drop for MallocStore {
    fn drop(&mut self) {
        // SAFETY: the index came from `Box::leak`, and the heap is gone.
        drop(unsafe { Box::from_raw(self.index.as_ptr()) });
        if self.peak > WORTH_TRIMMING {
            memory::trim_malloc();
        }
    }
}
