//! The allocation list: every entry, chained by its header link, with the young entries in front.
//!
//! The list has one cursor, so that a sweep or a clearing of marks can stop and go on later. An
//! entry that is added or moved meanwhile goes to the front, behind the cursor's back.

use super::Entry;

#[derive(Default)]
pub struct AllocationList {
    first: Option<Entry>,
    cursor: Option<Entry>,
}

impl AllocationList {
    pub fn iter(&self) -> impl Iterator<Item = Entry> + use<'_> {
        std::iter::successors(self.first, |entry| entry.link.next())
    }

    pub fn push_young(&mut self, entry: Entry) {
        entry.young.set(true);
        entry.previous.set(None);
        entry.link.set_next(self.first);
        if let Some(second) = self.first.replace(entry) {
            second.previous.set(Some(entry));
        }
    }

    pub fn remove(&mut self, entry: Entry) {
        let (previous, next) = (entry.previous.get(), entry.link.next());
        match previous {
            Some(previous) => previous.link.set_next(next),
            None => self.first = next,
        }
        if let Some(next) = next {
            next.previous.set(previous);
        }
        if self.cursor == Some(entry) {
            self.cursor = next;
        }
    }

    /// Makes an entry young again, so that the next sweep visits it.
    pub fn rejuvenate(&mut self, entry: Entry) {
        self.remove(entry);
        self.push_young(entry);
    }

    pub fn rewind(&mut self) {
        self.cursor = self.first;
    }

    pub fn advance(&mut self) -> Option<Entry> {
        let entry = self.cursor?;
        self.cursor = entry.link.next();
        Some(entry)
    }
}
