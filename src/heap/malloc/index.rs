//! From a word to its `malloc`ed entry: a hash table of pages, each with a bit for every object
//! that starts in it. The header lies before that start, or else a second table has it.

use crate::heap::blocks::block::{GROUP, bit, bits};
use crate::heap::entry::Header;
use crate::heap::{AddressMap, Entry, GRANULE, Object, Padding, shrink};
use crate::os::{Address, OutOfMemory, PAGE, Span};

#[derive(Default)]
struct Page {
    starts: [u64; PAGE / GRANULE / GROUP],
    /// The object that runs into this page from an earlier one.
    continued: Option<Entry>,
}

impl Page {
    /// The last granule, up to and including this one, at which an object starts.
    fn start_before(&self, granule: usize) -> Option<usize> {
        (0..=granule / GROUP).rev().find_map(|group| {
            let starts = self.starts[group] & bits(0..(granule - group * GROUP + 1).min(GROUP));
            Some(group * GROUP + starts.checked_ilog2()? as usize)
        })
    }
}

pub struct MallocIndex {
    pages: AddressMap<Page>,
    /// This table has every entry by its object's start. It exists only if headers are detached.
    detached: Option<AddressMap<Entry>>,
    padding: Padding,
    /// This span covers every object that has ever been in the index.
    pub bounds: Span,
}

impl MallocIndex {
    pub fn new(padding: Padding, detached: bool) -> Self {
        let detached = detached.then(AddressMap::default);
        Self { pages: AddressMap::default(), detached, padding, bounds: Span::default() }
    }

    /// The addresses that count as pointing at the entry's object. The spare byte is not allocated,
    /// so that a checker can report a write to it.
    fn extent(&self, entry: Entry) -> Span {
        let spare = entry.size() >= self.padding.starts_at(entry.kind);
        Span::sized(entry.start(), (entry.size() + usize::from(spare)).max(1))
    }

    pub fn find(&self, address: Address) -> Option<Object> {
        let base = address.align_down(PAGE);
        let page = self.pages.get(&base)?;
        let entry = match page.start_before((address - base) / GRANULE) {
            Some(granule) => self.entry_at(base + granule * GRANULE)?,
            None => page.continued?,
        };
        self.extent(entry).contains(address).then_some(Object { entry, cell: 0 })
    }

    /// The entry of the object at `start`. The bit for `start` must be set in its page's `starts`.
    fn entry_at(&self, start: Address) -> Option<Entry> {
        match &self.detached {
            Some(entries) => entries.get(&start).copied(),
            // SAFETY: a bit is set only while an object starts there, right after its header.
            None => Some(unsafe { Entry::at(start - size_of::<Header>()) }),
        }
    }

    pub fn insert(&mut self, entry: Entry) -> Result<(), OutOfMemory> {
        let extent = self.extent(entry);
        self.pages.try_reserve(extent.widen_to(PAGE).len() / PAGE)?;
        if let Some(entries) = &mut self.detached {
            entries.try_reserve(1)?;
            entries.insert(extent.start, entry);
        }
        self.set(entry, true);
        let known = if self.bounds.is_empty() { extent } else { self.bounds };
        self.bounds = Span::new(known.start.min(extent.start), known.end.max(extent.end));
        Ok(())
    }

    pub fn remove(&mut self, entry: Entry) {
        if let Some(entries) = &mut self.detached {
            entries.remove(&entry.start());
        }
        self.set(entry, false);
    }

    pub fn shrink(&mut self) {
        shrink(&mut self.pages);
        if let Some(entries) = &mut self.detached {
            shrink(entries);
        }
    }

    fn set(&mut self, entry: Entry, present: bool) {
        let extent = self.extent(entry);
        for span in extent.widen_to(PAGE).chunks(PAGE) {
            let page = self.pages.entry(span.start).or_default();
            if span.contains(extent.start) {
                let granule = (extent.start - span.start) / GRANULE;
                page.starts[granule / GROUP] ^= bit(granule);
            } else {
                page.continued = present.then_some(entry);
            }
            if page.continued.is_none() && page.starts.iter().all(|&starts| starts == 0) {
                self.pages.remove(&span.start);
            }
        }
    }
}
