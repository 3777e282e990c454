//! A table in two parts: the records added since the last collection, and the older ones.

use crate::collector::Scope;
use crate::heap::AddressMap;
use crate::os::{Address, OutOfMemory};

pub struct Aged<V> {
    young: AddressMap<V>,
    old: AddressMap<V>,
}

impl<V> Default for Aged<V> {
    fn default() -> Self {
        Self { young: AddressMap::default(), old: AddressMap::default() }
    }
}

impl<V: Copy> Aged<V> {
    pub fn get(&self, key: Address) -> Option<V> {
        self.young.get(&key).or_else(|| self.old.get(&key)).copied()
    }

    /// Makes sure that the next `insert` succeeds.
    pub fn reserve(&mut self) -> Result<(), OutOfMemory> {
        Ok(self.young.try_reserve(1)?)
    }

    /// Returns the record that it replaces.
    pub fn insert(&mut self, key: Address, value: V) -> Result<Option<V>, OutOfMemory> {
        self.reserve()?;
        Ok(self.young.insert(key, value).or_else(|| self.old.remove(&key)))
    }

    pub fn remove(&mut self, key: Address) -> Option<V> {
        self.young.remove(&key).or_else(|| self.old.remove(&key))
    }

    /// The records that a collection of this scope has to look at.
    pub fn iter(&self, scope: Scope) -> impl Iterator<Item = (Address, V)> {
        let old = (scope == Scope::Full).then_some(&self.old).into_iter().flatten();
        self.young.iter().chain(old).map(|(&key, &value)| (key, value))
    }

    pub fn retain(&mut self, scope: Scope, mut keep: impl FnMut(Address, &mut V) -> bool) {
        self.young.retain(|&key, value| keep(key, value));
        if scope == Scope::Full {
            self.old.retain(|&key, value| keep(key, value));
        }
    }

    /// Without the memory for it, records just stay young.
    pub fn age(&mut self) {
        if self.old.is_empty() {
            self.old = std::mem::take(&mut self.young);
        } else if self.old.try_reserve(self.young.len()).is_ok() {
            self.old.extend(std::mem::take(&mut self.young));
        }
    }
}
