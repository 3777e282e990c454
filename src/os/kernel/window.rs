//! A long stretch of address space in which the heap and its tables grow in place.
//!
//! The window lies at a random spot far below where the kernel puts other mappings, and only the
//! parts in use are mapped. So it costs nothing under `ulimit -v`, and no other pointer shares its
//! upper bits, which keeps half-overwritten words from looking like heap pointers. Where the kernel
//! ignores the wish for an address, as Valgrind does, a smaller window is reserved instead.

use crate::os::memory::{self, HUGE_PAGE, READ_WRITE};
use crate::os::{Address, OutOfMemory, PAGE, Span};

const LEN: usize = 4 << 40;
/// Windows lie side by side from this address. It is as high as there is room below executables,
/// because large numbers are rarer than small ones. A power of two itself is a common number, so it
/// is left out.
const FIRST: Address = Address(0x4001_0000_0000);
const PLACES: usize = 4;
/// A window starts at random within this many bytes.
const SLACK: usize = 1 << 39;
const STRIDE: usize = LEN + 2 * SLACK;
const LARGEST_RESERVATION: usize = 32 << 30;
const SMALLEST_RESERVATION: usize = 64 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MapError {
    OutOfMemory,
    /// Someone else's mapping is there.
    Occupied,
}

impl From<OutOfMemory> for MapError {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

pub struct Window {
    span: Span,
    /// The mapping that holds the window's place. It is the whole window if that is reserved.
    /// Otherwise it is one page, which tells other copies of the library in this process that the
    /// place is taken.
    held: Span,
}

impl Window {
    pub fn new() -> Result<Self, OutOfMemory> {
        (0..PLACES).find_map(Self::claim).map_or_else(Self::reserve, Ok)
    }

    fn claim(place: usize) -> Option<Self> {
        let held = Span::sized(FIRST + place * STRIDE, PAGE);
        map_exactly(held, libc::PROT_NONE).ok()?;
        // The stack's address is as random as the system wants addresses to be.
        let offset = (Address::of(&place).0 >> 12).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let start = (held.end + offset / (usize::MAX / SLACK)).align_up(HUGE_PAGE);
        Some(Self { span: Span::sized(start, LEN), held })
    }

    fn reserve() -> Result<Self, OutOfMemory> {
        let mut len = LARGEST_RESERVATION;
        while len >= SMALLEST_RESERVATION {
            // SAFETY: without MAP_FIXED, no existing mapping is replaced.
            if let Ok(held) = unsafe { memory::map_with(Address::NULL, len, libc::PROT_NONE, 0) } {
                return Ok(Self { span: held.shrink_to(HUGE_PAGE), held });
            }
            len /= 2;
        }
        Err(OutOfMemory)
    }

    pub fn span(&self) -> Span {
        self.span
    }

    fn is_reserved(&self) -> bool {
        self.held.contains(self.span.start)
    }

    /// Puts zeroed memory in a part of the window that has none.
    pub fn map(&self, part: Span) -> Result<(), MapError> {
        if part.is_empty() {
            return Ok(());
        }
        assert!(part.intersect(self.span) == part);
        if !self.is_reserved() {
            return map_exactly(part, READ_WRITE);
        }
        // SAFETY: the part lies in our own reservation.
        unsafe { memory::map_with(part.start, part.len(), READ_WRITE, libc::MAP_FIXED) }?;
        Ok(())
    }

    /// # Safety
    /// The part came from [`Window::map`] and nobody will touch it again.
    pub unsafe fn unmap(&self, part: Span) {
        // SAFETY: the caller's promise.
        unsafe {
            if self.is_reserved() && !part.is_empty() {
                let _ = memory::map_with(part.start, part.len(), libc::PROT_NONE, libc::MAP_FIXED);
            } else {
                memory::unmap(part);
            }
        }
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        // SAFETY: we mapped `held`, and the window's users are gone.
        unsafe { memory::unmap(self.held) }
    }
}

fn map_exactly(wanted: Span, protection: i32) -> Result<(), MapError> {
    // SAFETY: the address is only a hint, so no existing mapping is replaced. A mapping that landed
    // elsewhere is ours to remove.
    unsafe {
        let got = memory::map_with(wanted.start, wanted.len(), protection, 0)?;
        if got != wanted {
            memory::unmap(got);
            return Err(MapError::Occupied);
        }
    }
    Ok(())
}
