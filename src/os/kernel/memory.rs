//! Anonymous mappings and advice about them.

use crate::os::{Address, Descriptor, Span};
use std::alloc::{self, Layout};
use std::collections::TryReserveError;
use std::mem::MaybeUninit;

pub const PAGE: usize = 4096;
pub const HUGE_PAGE: usize = 2 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory;

impl From<TryReserveError> for OutOfMemory {
    fn from(_: TryReserveError) -> Self {
        Self
    }
}

pub(in crate::os) const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;

/// # Safety
/// With `MAP_FIXED` in `flags`, the caller owns whatever is at `hint`.
pub(in crate::os) unsafe fn map_with(
    hint: Address,
    len: usize,
    protection: i32,
    flags: i32,
) -> Result<Span, OutOfMemory> {
    let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the caller's promise.
    match unsafe { libc::mmap(hint.as_ptr(), len, protection, flags, -1, 0) } {
        libc::MAP_FAILED => Err(OutOfMemory),
        start => Ok(Span::sized(Address::of(start), len)),
    }
}

/// Maps `len` zeroed bytes wherever the kernel likes.
pub fn map(len: usize) -> Result<Span, OutOfMemory> {
    // SAFETY: without MAP_FIXED, no existing mapping is replaced.
    unsafe { map_with(Address::NULL, len, READ_WRITE, 0) }
}

/// Like [`map`], for memory that reads as zero again in every copy of the process.
pub(super) fn map_wiped_on_fork(len: usize) -> Result<Span, OutOfMemory> {
    let span = map(len)?;
    // SAFETY: the mapping is new.
    unsafe {
        if libc::madvise(span.start.as_ptr(), len, libc::MADV_WIPEONFORK) == 0 {
            return Ok(span);
        }
        unmap(span);
    }
    Err(OutOfMemory)
}

/// Maps zeroed memory that copies of the process share.
///
/// # Safety
/// Unless `place` is null, the caller owns what is there, and has no use for its contents.
unsafe fn map_shared(place: Address, len: usize) -> Result<Span, OutOfMemory> {
    let fixed = if place.is_null() { 0 } else { libc::MAP_FIXED };
    let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE | fixed;
    // SAFETY: the caller's promise.
    match unsafe { libc::mmap(place.as_ptr(), len, READ_WRITE, flags, -1, 0) } {
        libc::MAP_FAILED => Err(OutOfMemory),
        start => Ok(Span::sized(Address::of(start), len)),
    }
}

/// Moves the pages at `from` to the place of those in `to`, and returns whether that has worked.
///
/// # Safety
/// The caller owns both ranges, and has no use for the old contents of `to`.
pub unsafe fn move_over(from: Address, to: Span) -> bool {
    let (flags, target) =
        (libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED, to.start.as_ptr::<libc::c_void>());
    // SAFETY: the caller's promise.
    unsafe { libc::mremap(from.as_ptr(), to.len(), to.len(), flags, target) == target }
}

/// A mapping that is removed when this is dropped.
pub struct Mapping(Span);

impl Mapping {
    pub fn private(len: usize) -> Result<Self, OutOfMemory> {
        map(len).map(Self)
    }

    pub fn shared(len: usize) -> Result<Self, OutOfMemory> {
        // SAFETY: no place is given.
        unsafe { map_shared(Address::NULL, len) }.map(Self)
    }

    /// Maps shared memory with one `mmap` for each `piece` bytes, so that it can be freed bit by
    /// bit. Shared memory is freed only when all of one `mmap` has been unmapped in every process.
    pub fn shared_in_pieces(len: usize, piece: usize) -> Result<Self, OutOfMemory> {
        let whole = Self::shared(len)?;
        for part in whole.0.chunks(piece).skip(1) {
            // SAFETY: the part is ours, and unused.
            unsafe { map_shared(part.start, part.len())? };
        }
        Ok(whole)
    }

    /// Unmaps the whole pages below `end`.
    pub fn discard_below(&mut self, end: Address) {
        let start = end.align_down(PAGE).clamp(self.0.start, self.0.end);
        drop(Self(Span::new(std::mem::replace(&mut self.0.start, start), start)));
    }

    /// # Safety
    /// The caller owns the pages, and hands them over.
    pub unsafe fn adopt(span: Span) -> Self {
        Self(span)
    }

    pub fn span(&self) -> Span {
        self.0
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours.
        unsafe { unmap(self.0) }
    }
}

/// Resizes a mapping, which may move it.
///
/// # Safety
/// The caller owns the mapping and keeps no pointer into it.
pub unsafe fn remap(span: Span, len: usize) -> Result<Span, OutOfMemory> {
    // SAFETY: the caller's promise.
    unsafe {
        let start = libc::mremap(span.start.as_ptr(), span.len(), len, libc::MREMAP_MAYMOVE);
        if start != libc::MAP_FAILED {
            return Ok(Span::sized(Address::of(start), len));
        }
        // A sandbox may refuse the call itself.
        let copy = map(len)?;
        copy.start
            .as_ptr::<u8>()
            .copy_from_nonoverlapping(span.start.as_ptr(), len.min(span.len()));
        unmap(span);
        Ok(copy)
    }
}

/// # Safety
/// The caller owns the pages and won't touch them again.
pub unsafe fn unmap(span: Span) {
    if !span.is_empty() {
        // SAFETY: the caller's promise.
        unsafe { libc::munmap(span.start.as_ptr(), span.len()) };
    }
}

/// Gives pages back to the kernel, so that they read as zero. Locked pages refuse, and stay as
/// they were.
///
/// # Safety
/// The caller owns the pages and has no use for their contents.
pub unsafe fn release(span: Span) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::madvise(span.start.as_ptr(), span.len(), libc::MADV_DONTNEED) == 0 }
}

/// Makes writable memory executable as well. If the system refuses, only running code there will
/// fail.
pub fn allow_execution(span: Span) {
    // SAFETY: this takes no permission away.
    unsafe { libc::mprotect(span.start.as_ptr(), span.len(), READ_WRITE | libc::PROT_EXEC) };
}

pub fn prefer_huge_pages(span: Span, wanted: bool) {
    let advice = if wanted { libc::MADV_HUGEPAGE } else { libc::MADV_NOHUGEPAGE };
    // SAFETY: this advice changes no contents.
    unsafe { libc::madvise(span.start.as_ptr(), span.len(), advice) };
}

/// Brings pages in as a write would, but changes nothing. The span needn't be mapped.
pub fn prefault(span: Span) {
    // SAFETY: this advice changes no contents.
    unsafe { libc::madvise(span.start.as_ptr(), span.len(), libc::MADV_POPULATE_WRITE) };
}

/// Joins small pages into huge ones, by copying. The span needn't be mapped.
pub fn collapse(span: Span) {
    // SAFETY: this advice changes no contents.
    unsafe { libc::madvise(span.start.as_ptr(), span.len(), libc::MADV_COLLAPSE) };
}

/// Whether the system's settings allow huge pages, which [`collapse`] would ignore.
pub fn has_huge_pages() -> bool {
    let mut buffer = [0; 64];
    let file = Descriptor::open(c"/sys/kernel/mm/transparent_hugepage/enabled");
    file.and_then(|file| file.read_text(&mut buffer)).is_some_and(|text| !text.contains("[never]"))
}

/// Has `malloc` return its free memory to the system. The call takes `malloc`'s locks, and walks
/// all of that memory.
pub fn trim_malloc() {
    // SAFETY: the call has no preconditions.
    crate::os::thread::without_cancellation(|| unsafe { libc::malloc_trim(0) });
}

/// Like `Box::new`, but returns an error if there is no memory. Calls `malloc`.
pub fn try_box<T>(value: T) -> Result<Box<T>, OutOfMemory> {
    // SAFETY: any bytes will do for a `MaybeUninit`.
    Ok(Box::write(unsafe { try_box_zeroed::<MaybeUninit<T>>() }?, value))
}

/// Boxes a value of all zeros. That serves for a value too large to pass through the stack, which
/// may be a fiber's. Calls `malloc`.
///
/// # Safety
/// All zeros is a valid `T`.
pub unsafe fn try_box_zeroed<T>() -> Result<Box<T>, OutOfMemory> {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the layout isn't empty, and a Box may own what the global allocator gave for it.
    unsafe {
        let place = alloc::alloc_zeroed(Layout::new::<T>());
        if place.is_null() { Err(OutOfMemory) } else { Ok(Box::from_raw(place.cast())) }
    }
}

#[inline(always)]
pub fn prefetch(address: Address) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: a prefetch never faults.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.as_ptr::<i8>()) }
}

/// Brings a word's page in as a write would, and changes nothing.
pub fn touch(word: &mut u64) {
    // SAFETY: the word is ours, and keeps its value.
    unsafe { std::arch::asm!("or qword ptr [{}], 0", in(reg) word, options(nostack)) }
}

#[inline(always)]
pub fn prefetch_for_writing(address: Address) {
    // SAFETY: a prefetch never faults, and processors that lack this one ignore it.
    unsafe {
        std::arch::asm!(
            "prefetchw [{}]",
            in(reg) address.0,
            options(nostack, preserves_flags, readonly),
        )
    }
}
