//! A hash table keyed by address. The table grows by `malloc`, so a pause may read it and remove
//! from it, but not insert.

use crate::os::Address;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

pub type AddressMap<V> = HashMap<Address, V, AddressHashing>;
pub type AddressHashing = BuildHasherDefault<AddressHasher>;

#[derive(Default)]
pub struct AddressHasher(u64);

impl Hasher for AddressHasher {
    #[inline]
    fn write_usize(&mut self, address: usize) {
        // Folding the product's halves spreads aligned addresses over the low bits too.
        let product = u128::from(address as u64 ^ self.0) * 0x9E37_79B9_7F4A_7C15;
        self.0 = (product >> 64) as u64 ^ product as u64;
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_usize(byte.into()));
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}

/// Moves a table that is mostly empty to one of the right size, if there is memory for that.
pub fn shrink<V>(table: &mut AddressMap<V>) {
    let mut smaller = AddressMap::default();
    if table.len() < table.capacity() / 4 && smaller.try_reserve(table.len()).is_ok() {
        smaller.extend(table.drain());
        *table = smaller;
    }
}
