//! The store of `heap=list`: one `malloc` for each object, so that Memcheck and AddressSanitizer
//! know where each one ends and when it dies.

use super::index::MallocIndex;
use crate::heap::entry::Header;
use crate::heap::{Entry, GRANULE, Padding, Request, Shape};
use crate::os::{Address, MIB, OutOfMemory, Span, checkers, memory};
use std::ptr::{self, NonNull};

const HEADER: usize = size_of::<Header>();
/// glibc's own globals point at free chunks, whose first bytes overlap the chunk before. Without a
/// gap they would keep that chunk's object alive. A checker's `malloc` leaves gaps of its own.
const GLIBC_GAP: usize = 16;
/// Trimming walks all of `malloc`'s free memory, so the end of a small region skips it.
const WORTH_TRIMMING: usize = MIB;

pub struct MallocStore {
    /// Owned. Markers read it through copies of the pointer, while nobody changes it.
    index: NonNull<MallocIndex>,
    gap: usize,
    used: usize,
    /// The most that has been in use since `malloc` was last told to trim.
    peak: usize,
}

impl MallocStore {
    pub fn new(padding: Padding) -> Result<Self, OutOfMemory> {
        let index = NonNull::from(Box::leak(memory::try_box(MallocIndex::new(padding))?));
        let checked = checkers::under_memcheck() || checkers::under_address_sanitizer();
        Ok(Self { index, gap: if checked { 0 } else { GLIBC_GAP }, used: 0, peak: 0 })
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
        let offset = request.alignment.max(HEADER);
        let bytes = request.size.checked_add(offset + self.gap);
        let bytes = bytes.filter(|&bytes| bytes <= isize::MAX as usize).ok_or(OutOfMemory)?;
        if self.used + HEADER + request.size > max_bytes {
            return Err(OutOfMemory);
        }
        let start = allocate(bytes, offset, request).ok_or(OutOfMemory)? + offset;
        let mut header = Header::new(Shape::Malloced, request.kind, request.size);
        header.offset_log = offset.ilog2() as u8;
        // SAFETY: the header's place is inside the allocation, and aligned.
        let entry = unsafe {
            (start - HEADER).as_ptr::<Header>().write(header);
            Entry::at(start - HEADER)
        };
        self.index_mut().insert(entry).inspect_err(|_| free(entry))?;
        self.used += HEADER + request.size;
        self.peak = self.peak.max(self.used);
        Ok(entry)
    }

    pub fn release(&mut self, entry: Entry) {
        self.used -= HEADER + entry.size();
        self.index_mut().remove(entry);
        free(entry);
    }

    /// Asks `malloc` to return its free memory once the heap has shrunk to half.
    pub fn trim(&mut self, keep: usize) -> bool {
        if self.peak / 2 > keep.max(self.used) {
            self.peak = self.used;
            self.index_mut().shrink();
            trim_malloc();
        }
        true
    }
}

impl Drop for MallocStore {
    fn drop(&mut self) {
        // SAFETY: it came from `Box::leak`, and the heap is gone.
        drop(unsafe { Box::from_raw(self.index.as_ptr()) });
        if self.peak > WORTH_TRIMMING {
            trim_malloc();
        }
    }
}

fn trim_malloc() {
    // SAFETY: the call has no preconditions.
    unsafe { libc::malloc_trim(0) };
}

fn allocate(bytes: usize, offset: usize, request: Request) -> Option<Address> {
    let zeroed = request.kind.get().zeroed;
    // SAFETY: these are plain calls to the allocator, and only its result is written to.
    let base = unsafe {
        match (request.alignment, zeroed) {
            (GRANULE, true) => libc::calloc(1, bytes),
            (GRANULE, false) => libc::malloc(bytes),
            (alignment, _) => {
                let mut base = ptr::null_mut();
                if libc::posix_memalign(&mut base, alignment, bytes) == 0 && zeroed {
                    Span::sized(Address::of(base) + offset, request.size).fill(0);
                }
                base
            }
        }
    };
    (!base.is_null()).then(|| Address::of(base))
}

fn free(entry: Entry) {
    // SAFETY: this is the address that `allocate` gave, and the entry is not used again.
    unsafe { libc::free((entry.start() - (1 << entry.offset_log)).as_ptr()) }
}
