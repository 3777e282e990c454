//! Addresses and spans of them, as numbers that can't be mixed up with sizes.

use std::fmt;
use std::ops::{Add, Sub};

pub const WORD: usize = size_of::<usize>();

/// A place in memory, or a word that might be one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(transparent)]
pub struct Address(pub usize);

impl Address {
    pub const NULL: Self = Self(0);
    /// The size of user space.
    pub const SPACE: usize = 1 << 47;

    #[inline]
    pub fn of<T>(pointer: *const T) -> Self {
        Self(pointer as usize)
    }

    #[inline]
    pub fn as_ptr<T>(self) -> *mut T {
        self.0 as *mut T
    }

    #[inline]
    pub fn is_null(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub fn align_down(self, alignment: usize) -> Self {
        Self(self.0 & !(alignment - 1))
    }

    #[inline]
    pub fn align_up(self, alignment: usize) -> Self {
        (self + (alignment - 1)).align_down(alignment)
    }

    /// Reads the word here, whatever its type, even while another thread writes it.
    ///
    /// # Safety
    /// The address is aligned and readable.
    #[inline]
    pub unsafe fn load(self) -> Self {
        // SAFETY: the caller's promise. An aligned load can't tear on this processor.
        unsafe { self.as_ptr::<Self>().read_volatile() }
    }

    /// # Safety
    /// The address is aligned and writable.
    #[inline]
    pub unsafe fn store(self, value: Self) {
        // SAFETY: the caller's promise.
        unsafe { self.as_ptr::<Self>().write_volatile(value) }
    }
}

impl Add<usize> for Address {
    type Output = Self;

    #[inline]
    fn add(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes))
    }
}

impl Sub<usize> for Address {
    type Output = Self;

    #[inline]
    fn sub(self, bytes: usize) -> Self {
        Self(self.0.wrapping_sub(bytes))
    }
}

/// The distance wraps, so one subtraction and one comparison test both ends of a span.
impl Sub for Address {
    type Output = usize;

    #[inline]
    fn sub(self, other: Self) -> usize {
        self.0.wrapping_sub(other.0)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:#x}", self.0)
    }
}

/// The bytes from `start` up to, but not including, `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: Address,
    pub end: Address,
}

impl Span {
    #[inline]
    pub fn new(start: Address, end: Address) -> Self {
        Self { start, end: end.max(start) }
    }

    #[inline]
    pub fn sized(start: Address, len: usize) -> Self {
        Self { start, end: start + len }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.end - self.start
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    #[inline]
    pub fn contains(self, address: Address) -> bool {
        address - self.start < self.len()
    }

    #[inline]
    pub fn intersect(self, other: Self) -> Self {
        Self::new(self.start.max(other.start), self.end.min(other.end))
    }

    /// The largest aligned span inside this one.
    #[inline]
    pub fn shrink_to(self, alignment: usize) -> Self {
        Self::new(self.start.align_up(alignment), self.end.align_down(alignment))
    }

    /// The smallest aligned span around this one.
    pub fn widen_to(self, alignment: usize) -> Self {
        Self::new(self.start.align_down(alignment), self.end.align_up(alignment))
    }

    /// Consecutive parts of at most `len` bytes.
    pub fn chunks(self, len: usize) -> impl Iterator<Item = Span> {
        (self.start.0..self.end.0)
            .step_by(len)
            .map(move |start| Span::sized(Address(start), len).intersect(self))
    }

    /// The address of each aligned word that lies wholly inside.
    #[inline]
    pub fn words(self) -> impl Iterator<Item = Address> {
        let Span { start, end } = self.shrink_to(WORD);
        (0..(end - start) / WORD).map(move |word| start + word * WORD)
    }

    /// # Safety
    /// The span is writable and nobody relies on its contents.
    #[inline]
    pub unsafe fn fill(self, byte: u8) {
        // SAFETY: the caller's promise.
        unsafe { self.start.as_ptr::<u8>().write_bytes(byte, self.len()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_skip_partial_words_at_both_ends() {
        let words: Vec<_> = Span::new(Address(3), Address(30)).words().collect();
        assert_eq!(words, [Address(8), Address(16)]);
        assert_eq!(Span::new(Address(3), Address(5)).words().count(), 0);
    }

    #[test]
    fn disjoint_spans_have_an_empty_intersection() {
        let (low, high) = (Span::sized(Address(0), 8), Span::sized(Address(16), 8));
        assert!(low.intersect(high).is_empty());
    }
}
