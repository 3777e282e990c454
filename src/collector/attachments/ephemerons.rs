//! Ephemerons, and weak references, which are ephemerons without a value.
//!
//! An ephemeron is an object of two words that no marker scans. Both words are set once, and later
//! only cleared. The program reads them through the [barrier](crate::collector::barrier).

use super::table::{Cursor, Table};
use super::{Dependent, survives};
use crate::collector::Scope;
use crate::heap::{AddressMap, Index};
use crate::os::{Address, OutOfMemory, WORD};

const KEY: usize = 0;
const VALUE: usize = WORD;
pub const SIZE: usize = 2 * WORD;

/// # Safety
/// `ephemeron` is one, and is allocated.
pub unsafe fn key(ephemeron: Address) -> Address {
    // SAFETY: the caller's promise.
    unsafe { (ephemeron + KEY).load() }
}

/// # Safety
/// As for [`key`].
pub unsafe fn value(ephemeron: Address) -> Address {
    // SAFETY: the caller's promise.
    unsafe { (ephemeron + VALUE).load() }
}

/// # Safety
/// As for [`key`].
pub unsafe fn write(ephemeron: Address, key: Address, value: Address) {
    // SAFETY: the caller's promise.
    unsafe {
        (ephemeron + KEY).store(key);
        (ephemeron + VALUE).store(value);
    }
}

/// Invariant: every ephemeron in the table is allocated.
#[derive(Default)]
pub struct Ephemerons {
    /// For each ephemeron that hasn't been cleared, the start of its key, or null if that is
    /// foreign.
    keys: Table<Address>,
    /// The way back, perhaps with stale items. Only a program that frees keys by hand needs it, so
    /// it is built on demand and dropped at each collection.
    by_key: Option<AddressMap<Vec<Address>>>,
    /// Some may have a value.
    pub has_values: bool,
}

fn file(
    by_key: &mut AddressMap<Vec<Address>>,
    ephemeron: Address,
    key: Address,
) -> Result<(), OutOfMemory> {
    by_key.try_reserve(1)?;
    let list = by_key.entry(key).or_default();
    list.try_reserve(1)?;
    list.push(ephemeron);
    Ok(())
}

impl Ephemerons {
    pub fn add(&mut self, ephemeron: Address, key: Address) -> Result<(), OutOfMemory> {
        self.keys.insert(ephemeron, key)?;
        self.by_key.take_if(|by_key| file(by_key, ephemeron, key).is_err());
        Ok(())
    }

    pub(in crate::collector) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(super) fn has_values(&self) -> bool {
        self.has_values
    }

    fn offer(own: Address, key: Address, visit: &mut dyn FnMut(Dependent)) {
        // SAFETY: the type's invariant.
        let pointer = unsafe { value(own) };
        if !pointer.is_null() {
            visit(Dependent { needs: [own, key], pointer });
        }
    }

    pub(super) fn for_each_dependent(&self, scope: Scope, visit: &mut dyn FnMut(Dependent)) {
        self.keys.for_each(scope, |own, key| Self::offer(own, key, visit));
    }

    pub(super) fn some_dependents(
        &mut self,
        scope: Scope,
        cursor: &mut Cursor,
        visit: &mut dyn FnMut(Dependent),
    ) -> bool {
        !self.has_values
            || self.keys.visit_some(scope, cursor, |own, key| Self::offer(own, key, visit))
    }

    /// Clears the ephemerons whose keys are `dead`.
    pub(in crate::collector) fn clear_where(
        &mut self,
        scope: Scope,
        dead: impl Fn(Address) -> bool,
    ) {
        self.keys.retain(scope, |ephemeron, key| {
            let dead = dead(key);
            if dead {
                // SAFETY: the type's invariant.
                unsafe { write(ephemeron, Address::NULL, Address::NULL) };
            }
            !dead
        });
    }

    /// Takes a step in clearing those whose keys are dead. If the marking `is_final`, it also forgets
    /// those that are dead themselves.
    pub(super) fn clear_dead(
        &mut self,
        scope: Scope,
        cursor: &mut Cursor,
        index: &Index,
        is_final: bool,
    ) -> bool {
        self.keys.retain_some(scope, cursor, |ephemeron, key| {
            let (wanted, alive) = (!is_final || survives(index, ephemeron), survives(index, key));
            if wanted && !alive {
                // SAFETY: the type's invariant.
                unsafe { write(ephemeron, Address::NULL, Address::NULL) };
            }
            wanted && alive
        })
    }

    pub(super) fn bytes(&self) -> usize {
        self.keys.bytes()
    }

    pub(super) fn shrink(&mut self) {
        self.keys.shrink();
    }

    pub(super) fn age(&mut self) {
        self.keys.age();
        self.by_key = None;
        self.has_values &= self.keys.len() > 0;
    }

    /// Clears one that has been found dead.
    ///
    /// # Safety
    /// As for [`key`].
    pub(in crate::collector) unsafe fn clear(&mut self, ephemeron: Address) {
        self.keys.remove(ephemeron);
        // SAFETY: the caller's promise.
        unsafe { write(ephemeron, Address::NULL, Address::NULL) };
    }

    /// `object`, which may be an ephemeron or a key, is being freed by hand.
    pub(super) fn forget(&mut self, object: Address) {
        self.keys.remove(object);
        if self.by_key.is_none() {
            let mut by_key = AddressMap::default();
            let mut filed = true;
            self.keys
                .for_each(Scope::Full, |own, key| filed &= file(&mut by_key, own, key).is_ok());
            self.by_key = filed.then_some(by_key);
        }
        let Some(by_key) = &mut self.by_key else {
            return self.clear_where(Scope::Full, |key| key == object);
        };
        for ephemeron in by_key.remove(&object).unwrap_or_default() {
            if self.keys.get(ephemeron) == Some(object) {
                // SAFETY: the type's invariant.
                unsafe { self.clear(ephemeron) };
            }
        }
    }
}
