//! A map from numbers to numbers that needs no `malloc`.
//!
//! Unlike a hash table, the trie keeps neighbouring keys together, so a walk of the heap misses the
//! cache here no more often than it does in the heap.

use crate::os::{MappedVec, OutOfMemory};

const DIGIT_BITS: usize = 6;
const FAN_OUT: usize = 1 << DIGIT_BITS;
/// This many levels are enough for keys of 48 bits.
const LEVELS: usize = 8;

/// The nodes of the trie, of which node 0 is the root. An inner slot holds a node's number, and a
/// leaf's slot a value plus one. So zero stands for nothing in both.
#[derive(Default)]
pub struct Trie(MappedVec<[u32; FAN_OUT]>);

fn digit(key: usize, level: usize) -> usize {
    (key >> (level * DIGIT_BITS)) % FAN_OUT
}

impl Trie {
    pub fn get(&self, key: usize) -> Option<usize> {
        let mut node = self.0.first()?;
        for level in (1..LEVELS).rev() {
            match node[digit(key, level)] {
                0 => return None,
                child => node = &self.0[child as usize],
            }
        }
        (node[digit(key, 0)] as usize).checked_sub(1)
    }

    /// Gives the key a value. Returns false, and changes nothing, if the key has one already.
    pub fn insert(&mut self, key: usize, value: usize) -> Result<bool, OutOfMemory> {
        let mut node = if self.0.is_empty() { self.add_node()? } else { 0 };
        for level in (1..LEVELS).rev() {
            if self.0[node as usize][digit(key, level)] == 0 {
                self.0[node as usize][digit(key, level)] = self.add_node()?;
            }
            node = self.0[node as usize][digit(key, level)];
        }
        let slot = &mut self.0[node as usize][digit(key, 0)];
        let vacant = *slot == 0;
        if vacant {
            *slot = u32::try_from(value + 1).map_err(|_| OutOfMemory)?;
        }
        Ok(vacant)
    }

    fn add_node(&mut self) -> Result<u32, OutOfMemory> {
        self.0.push([0; FAN_OUT])?;
        u32::try_from(self.0.len() - 1).map_err(|_| OutOfMemory)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_keeps_its_first_value() {
        let mut trie = Trie::default();
        assert_eq!(trie.get(0), None);
        for bit in 0..LEVELS * DIGIT_BITS {
            assert!(trie.insert(1 << bit, bit).unwrap());
            assert!(!trie.insert(1 << bit, 99).unwrap());
        }
        for bit in 0..LEVELS * DIGIT_BITS {
            assert_eq!((trie.get(1 << bit), trie.get(3 << bit | 3)), (Some(bit), None));
        }
    }
}
