//! A vector in pages of its own. It can grow while a stopped thread holds `malloc`'s lock, and
//! failing to grow is an ordinary result.

use crate::os::{Address, OutOfMemory, PAGE, Span, memory};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

/// Invariant: `mapped` bytes at `items` are ours, and the first `len` items are initialised.
pub struct MappedVec<T: Copy> {
    items: NonNull<T>,
    len: usize,
    mapped: usize,
}

// SAFETY: the vector owns its items.
unsafe impl<T: Copy + Send> Send for MappedVec<T> {}

impl<T: Copy> MappedVec<T> {
    pub const fn new() -> Self {
        Self { items: NonNull::dangling(), len: 0, mapped: 0 }
    }

    /// How many items fit without growing.
    #[inline]
    pub fn room(&self) -> usize {
        self.mapped / size_of::<T>() - self.len
    }

    #[inline]
    pub fn reserve(&mut self, more: usize) -> Result<(), OutOfMemory> {
        if more <= self.room() { Ok(()) } else { self.grow(more) }
    }

    #[cold]
    fn grow(&mut self, more: usize) -> Result<(), OutOfMemory> {
        let needed = (self.len + more) * size_of::<T>();
        self.map(needed.max(2 * self.mapped))
    }

    fn mapping(&self) -> Span {
        Span::sized(Address::of(self.items.as_ptr()), self.mapped)
    }

    fn map(&mut self, bytes: usize) -> Result<(), OutOfMemory> {
        let bytes = bytes.next_multiple_of(PAGE);
        let span = match self.mapped {
            0 => memory::map(bytes)?,
            // SAFETY: the mapping is ours, and `&mut self` shows that nothing borrows from it.
            _ => unsafe { memory::remap(self.mapping(), bytes)? },
        };
        self.items = NonNull::new(span.start.as_ptr()).ok_or(OutOfMemory)?;
        self.mapped = bytes;
        Ok(())
    }

    /// Gives the pages beyond the first `capacity` items back to the system.
    pub fn shrink_to(&mut self, capacity: usize) {
        let bytes = (capacity.max(self.len).max(1) * size_of::<T>()).next_multiple_of(PAGE);
        if bytes < self.mapped {
            // A failure leaves the vector as it was.
            let _ = self.map(bytes);
        }
    }

    #[inline]
    pub fn push(&mut self, item: T) -> Result<(), OutOfMemory> {
        self.extend(&[item])
    }

    #[inline]
    pub fn extend(&mut self, items: &[T]) -> Result<(), OutOfMemory> {
        self.reserve(items.len())?;
        // SAFETY: there is room, and `items` can't overlap what `&mut self` owns.
        unsafe {
            self.end().copy_from_nonoverlapping(items.as_ptr(), items.len());
            self.set_len(self.len + items.len());
        }
        Ok(())
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let item = *self.last()?;
        self.len -= 1;
        Some(item)
    }

    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    /// Where the next item would go.
    #[inline]
    pub fn end(&mut self) -> *mut T {
        self.items.as_ptr().wrapping_add(self.len)
    }

    /// # Safety
    /// The first `len` items fit and have been written.
    #[inline]
    pub unsafe fn set_len(&mut self, len: usize) {
        self.len = len;
    }
}

impl std::fmt::Write for MappedVec<u8> {
    fn write_str(&mut self, text: &str) -> std::fmt::Result {
        self.extend(text.as_bytes()).map_err(|OutOfMemory| std::fmt::Error)
    }
}

impl<T: Copy> Default for MappedVec<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Copy> Deref for MappedVec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the type's invariant.
        unsafe { std::slice::from_raw_parts(self.items.as_ptr(), self.len) }
    }
}

impl<T: Copy> DerefMut for MappedVec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: the type's invariant.
        unsafe { std::slice::from_raw_parts_mut(self.items.as_ptr(), self.len) }
    }
}

impl<T: Copy> Drop for MappedVec<T> {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours and this is its last use.
        unsafe { memory::unmap(self.mapping()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_survive_growing_and_shrinking() {
        let mut numbers = MappedVec::new();
        (0..100_000).for_each(|number| numbers.push(number).unwrap());
        numbers.truncate(2_000);
        numbers.shrink_to(0);
        assert!(numbers.iter().copied().eq(0..2_000));
        assert!(numbers.room() < PAGE);
    }
}
