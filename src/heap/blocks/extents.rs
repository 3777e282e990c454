//! The parts of the window that the heap has mapped: one stretch, unless it has had to step over
//! mappings of the program's.

use crate::os::memory::HUGE_PAGE;
use crate::os::{Address, MapError, OutOfMemory, Span, Window};

/// The mapped stretches, in order of address. None of them is empty.
#[derive(Default)]
pub struct Extents(Vec<Span>);

impl Extents {
    /// The parts of `span` that are the heap's.
    pub fn within(&self, span: Span) -> impl Iterator<Item = Span> {
        self.0.iter().map(move |extent| extent.intersect(span)).filter(|part| !part.is_empty())
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().map(|extent| extent.len()).sum()
    }

    /// Maps `wanted`. If something is in the way, maps as many bytes at a higher place that ends by
    /// `limit`. Calls `malloc`.
    pub fn map(
        &mut self,
        window: &Window,
        wanted: Span,
        limit: Address,
    ) -> Result<Span, OutOfMemory> {
        self.0.try_reserve(1)?;
        let mut skipped = 0;
        let part = loop {
            let part = Span::sized(wanted.start + skipped, wanted.len());
            match (part.end <= limit).then(|| window.map(part)) {
                Some(Ok(())) => break part,
                Some(Err(MapError::Occupied)) => {
                    skipped += (skipped / 2).next_multiple_of(HUGE_PAGE).max(HUGE_PAGE)
                }
                _ => return Err(OutOfMemory),
            }
        };
        match self.0.last_mut() {
            Some(last) if last.end == part.start => last.end = part.end,
            _ => self.0.push(part),
        }
        Ok(part)
    }

    /// Unmaps everything from `start` up, and returns where the rest ends.
    ///
    /// # Safety
    /// Nobody will touch that memory again.
    pub unsafe fn unmap_from(&mut self, window: &Window, start: Address) -> Option<Address> {
        self.0.retain_mut(|extent| {
            let gone = Span::new(start.max(extent.start), extent.end);
            // SAFETY: the caller's promise.
            unsafe { window.unmap(gone) };
            extent.end = extent.end.min(gone.start);
            !extent.is_empty()
        });
        self.0.last().map(|last| last.end)
    }
}
