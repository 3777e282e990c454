//! This record stands in for the library's `Thread`. It has the fields that stopping a thread uses.

use super::handshake::Parking;
use crate::checker::cell::Watched;
use crate::os::checkers::FakeStack;
use crate::os::{Address, OutOfMemory, ThreadId};
use std::cell::Cell;

#[derive(Clone, Copy, Default)]
pub struct Position {
    /// This is zero until the thread has saved its registers.
    pub stack_pointer: Address,
    pub alternate_stack: Option<()>,
    pub fake_stack: FakeStack,
}

impl Position {
    pub fn at(stack_pointer: Address) -> Self {
        Self { stack_pointer, ..Self::default() }
    }
}

pub struct Vacancy;

impl Vacancy {
    pub fn new() -> Result<Self, OutOfMemory> {
        Ok(Self)
    }
}

pub struct Thread {
    pub parking: Parking,
    pub position: Watched<Position>,
    pub id: Cell<ThreadId>,
    pub member: Cell<bool>,
}

loom::thread_local! {
    static CURRENT: Cell<Option<&'static Thread>> = Cell::new(None);
}

impl Thread {
    /// Makes a record, which is never freed.
    pub fn create() -> &'static Self {
        Box::leak(Box::new(Self {
            parking: Parking::default(),
            position: Watched::new("a thread's position", Position::default()),
            id: Cell::default(),
            member: Cell::new(false),
        }))
    }

    pub fn make_current(&'static self) {
        CURRENT.with(|current| current.set(Some(self)));
    }

    pub fn current() -> Option<&'static Self> {
        CURRENT.with(Cell::get)
    }

    pub fn is_current(&self) -> bool {
        Self::current().is_some_and(|current| std::ptr::eq(current, self))
    }

    pub fn uninterrupted<T>(&self, work: impl FnOnce() -> T) -> T {
        self.parking.uninterrupted(&self.id, work)
    }

    pub fn is_uninterrupted(&self) -> bool {
        self.parking.is_uninterrupted()
    }

    pub(super) fn start_blocking(&self, position: Position) {
        self.position.set(position);
        self.parking.begin_blocking();
    }

    pub fn stop_blocking(&self) {
        if self.parking.is_blocking() {
            self.parking.end_blocking();
        }
    }
}
