//! The way back from a key to its ephemerons, which only freeing by hand needs.
//!
//! Most programs never do that, so the index is begun at the first such free. It is built over the
//! next few, which search the rest of the table instead, so none of them takes long. From then on it
//! is kept up to date, and every change takes constant time and leaves nothing behind.

use super::table::{RECORDS_PER_STEP, Table};
use crate::os::{Address, OutOfMemory};

/// The index is complete after about this many frees. Indexing a record takes about as long as
/// passing over this many in a search.
const FREES_TO_COMPLETE: usize = 64;

/// An ephemeron's place in the list of its key's. Null stands for none.
#[derive(Clone, Copy, Default)]
struct Neighbours {
    previous: Address,
    next: Address,
}

#[derive(Default)]
pub struct ByKey {
    /// For each key, the first of its ephemerons.
    first: Table<Address>,
    neighbours: Table<Neighbours>,
    /// The stretches of the ephemerons' table whose records may not be indexed yet.
    backlog: Vec<Address>,
}

impl ByKey {
    /// Begins an index of `keys`, the table of each ephemeron's key.
    pub fn new(keys: &Table<Address>) -> Result<Self, OutOfMemory> {
        let mut index = Self::default();
        index.backlog.try_reserve_exact(keys.stretches().len())?;
        index.backlog.extend(keys.stretches());
        Ok(index)
    }

    /// After a failure the index is of no more use.
    pub fn add(&mut self, ephemeron: Address, key: Address) -> Result<(), OutOfMemory> {
        if key.is_null() || self.neighbours.get(ephemeron).is_some() {
            return Ok(());
        }
        let next = self.first.insert(key, ephemeron)?.unwrap_or_default();
        self.neighbours.insert(ephemeron, Neighbours { previous: Address::NULL, next })?;
        if let Some(second) = self.neighbours.get_mut(next) {
            second.previous = ephemeron;
        }
        Ok(())
    }

    /// Calls no `malloc`, so a pause may do it.
    pub fn remove(&mut self, ephemeron: Address, key: Address) {
        let Some(Neighbours { previous, next }) = self.neighbours.remove(ephemeron) else { return };
        if let Some(following) = self.neighbours.get_mut(next) {
            following.previous = previous;
        }
        match self.neighbours.get_mut(previous) {
            Some(preceding) => preceding.next = next,
            None if next.is_null() => _ = self.first.remove(key),
            None => *self.first.get_mut(key).expect("the key has a list") = next,
        }
    }

    /// Indexes all ephemerons of `key`, and some more of the others.
    pub fn catch_up(&mut self, keys: &Table<Address>, key: Address) -> Result<(), OutOfMemory> {
        let mut owed = RECORDS_PER_STEP.max(keys.len() / FREES_TO_COMPLETE);
        while owed > 0
            && let Some(stretch) = self.backlog.pop()
        {
            owed = owed.saturating_sub(1 + self.add_where(keys, stretch, |_| true)?);
        }
        for number in 0..self.backlog.len() {
            let stretch = self.backlog[number];
            if keys.values_in(stretch).contains(&key) {
                self.add_where(keys, stretch, |its_key| its_key == key)?;
            }
        }
        Ok(())
    }

    /// Returns how many records of the stretch it has looked at.
    fn add_where(
        &mut self,
        keys: &Table<Address>,
        stretch: Address,
        is_wanted: impl Fn(Address) -> bool,
    ) -> Result<usize, OutOfMemory> {
        let mut result = Ok(());
        keys.for_each_in(stretch, |ephemeron, key| {
            if is_wanted(key) {
                result = result.and_then(|()| self.add(ephemeron, key));
            }
        });
        result.map(|()| keys.values_in(stretch).len())
    }

    /// One of the key's ephemerons, as far as they have been indexed.
    pub fn any_of(&self, key: Address) -> Option<Address> {
        self.first.get(key)
    }

    pub fn bytes(&self) -> usize {
        self.first.bytes() + self.neighbours.bytes()
    }

    pub fn shrink(&mut self) {
        self.first.shrink();
        self.neighbours.shrink();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collector::pacer::Scope;
    use proptest::prelude::*;
    use proptest::test_runner::TestRunner;
    use std::collections::BTreeSet;

    const KEYS: usize = 50;
    /// More than one free may index.
    const RECORDS: usize = 5 * RECORDS_PER_STEP;

    fn place(number: usize) -> Address {
        Address(16 * (number + 1))
    }

    /// Each operation replaces an ephemeron, or frees a key.
    fn check(operations: Vec<(bool, usize, usize)>) {
        let mut keys = Table::default();
        (0..RECORDS).for_each(|number| _ = keys.insert(place(number), place(number % KEYS)));
        let mut index = ByKey::new(&keys).unwrap();
        for (frees_key, ephemeron, key) in operations {
            let (ephemeron, key) = (place(ephemeron), place(key));
            if !frees_key {
                if let Some(old) = keys.insert(ephemeron, key).unwrap() {
                    index.remove(ephemeron, old);
                }
                index.add(ephemeron, key).unwrap();
                continue;
            }
            let (mut expected, mut found) = (BTreeSet::new(), BTreeSet::new());
            keys.for_each(Scope::Full, |own, its| _ = its == key && expected.insert(own));
            index.catch_up(&keys, key).unwrap();
            while let Some(own) = index.any_of(key) {
                index.remove(own, keys.remove(own).unwrap());
                found.insert(own);
            }
            assert_eq!(found, expected);
        }
        keys.for_each(Scope::Full, |own, key| index.remove(own, key));
        assert_eq!((index.first.len(), index.neighbours.len()), (0, 0));
    }

    #[test]
    fn a_key_leads_to_exactly_its_ephemerons_and_nothing_is_left_behind() {
        let operations = prop::collection::vec((any::<bool>(), 0..RECORDS, 0..KEYS), 0..30);
        let result = TestRunner::deterministic().run(&operations, |operations| {
            check(operations);
            Ok(())
        });
        result.unwrap();
    }
}
