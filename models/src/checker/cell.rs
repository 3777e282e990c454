//! These cells hold plain memory, and fail the model if two threads race for it.

use super::execution::{Claim, Execution};
use std::cell::Cell;

thread_local! {
    static IN_USE: Cell<Option<&'static str>> = const { Cell::new(None) };
}

/// Returns the name of the cell whose access loom is checking. A panic meanwhile reports a race.
pub(super) fn being_checked() -> Option<&'static str> {
    IN_USE.get()
}

/// Each write to a watched cell must be ordered with every other access, by the model's own atomics.
pub struct Watched<T> {
    name: &'static str,
    value: Cell<T>,
    claim: Claim,
}

impl<T: Copy> Watched<T> {
    pub const fn new(name: &'static str, value: T) -> Self {
        Self { name, value: Cell::new(value), claim: Claim::new() }
    }

    pub fn get(&self) -> T {
        self.check(|cell| cell.with(|_| ()));
        self.value.get()
    }

    pub fn replace(&self, value: T) -> T {
        self.check(|cell| cell.with_mut(|_| ()));
        self.value.replace(value)
    }

    pub fn set(&self, value: T) {
        self.replace(value);
    }

    fn check(&self, access: impl FnOnce(&loom::cell::UnsafeCell<()>)) {
        let execution = Execution::current();
        let cell = execution.cells.get(&self.claim);
        IN_USE.set(Some(self.name));
        access(cell);
        IN_USE.set(None);
    }
}

/// This stands in for the standard `UnsafeCell` inside a lock. Each access counts as a write.
pub struct UnsafeCell<T>(std::cell::UnsafeCell<T>, Watched<()>);

impl<T> UnsafeCell<T> {
    pub const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value), Watched::new("a lock's contents", ()))
    }

    pub fn get(&self) -> *mut T {
        self.1.set(());
        self.0.get()
    }
}
