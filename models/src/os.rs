//! This module has the library's lock and event count, and stands in for the rest of its `os`.

use crate::checker;
use std::cell::Cell;
use std::fmt;
use std::ops::{Deref, DerefMut};

mod event_count {
    real!("os/types/event_count.rs");
}
mod lock {
    real!("os/types/lock.rs");
}

pub use crate::checker::futex;
pub use event_count::EventCount;
pub use lock::{Guard, Lock};

pub const KIB: usize = 1 << 10;

pub type Address = usize;

#[derive(Debug)]
pub struct OutOfMemory;

impl From<std::collections::TryReserveError> for OutOfMemory {
    fn from(_: std::collections::TryReserveError) -> Self {
        Self
    }
}

pub fn errno() -> i32 {
    0
}

pub fn set_errno(_: i32) {}

pub fn keeping_errno<T>(work: impl FnOnce() -> T) -> T {
    work()
}

macro_rules! report {
    ($($argument:tt)*) => { _ = format_args!($($argument)*) };
}
pub(crate) use report;

/// No model forks, so there is one generation.
pub struct ForkGeneration(pub u32);

impl ForkGeneration {
    pub fn current() -> Self {
        Self(1)
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct ThreadId(pub checker::thread::ThreadId);

#[derive(PartialEq)]
pub enum Undelivered {
    Refused,
}

impl ThreadId {
    pub fn first() -> Self {
        Self::default()
    }

    pub fn send(self, _signal: i32) -> Result<(), Undelivered> {
        checker::signal::send(self.0);
        Ok(())
    }

    pub fn is_gone(self) -> bool {
        false
    }

    /// Returns false, as when the kernel won't say, so the collector may give up on any thread.
    pub fn is_about_to_take(self, _signal: i32) -> bool {
        false
    }
}

impl fmt::Display for ThreadId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("of a model")
    }
}

thread_local! {
    static GROWTH_LIMIT: Cell<usize> = const { Cell::new(usize::MAX) };
}

/// Has each [`MappedVec`] that has no reserve refuse to grow beyond this many items, from now on.
pub fn limit_growth(items: usize) {
    GROWTH_LIMIT.set(items);
}

#[derive(Default)]
pub struct MappedVec<T> {
    items: Vec<T>,
    reserve: usize,
}

impl<T: Copy> MappedVec<T> {
    pub fn with_reserve(reserve: usize) -> Self {
        Self { items: Vec::new(), reserve }
    }

    pub fn room(&self) -> usize {
        self.reserve.saturating_sub(self.len())
    }

    pub fn extend(&mut self, items: &[T]) -> Result<(), OutOfMemory> {
        if self.len() + items.len() > self.reserve.max(GROWTH_LIMIT.get()) {
            return Err(OutOfMemory);
        }
        self.items.extend(items);
        Ok(())
    }

    pub fn pop(&mut self) -> Option<T> {
        self.items.pop()
    }

    pub fn truncate(&mut self, len: usize) {
        self.items.truncate(len);
    }

    pub fn shrink_to(&mut self, _capacity: usize) {}
}

impl<T> Deref for MappedVec<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.items
    }
}

impl<T> DerefMut for MappedVec<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items
    }
}

pub mod memory {
    pub fn try_box<T>(value: T) -> Result<Box<T>, super::OutOfMemory> {
        Ok(Box::new(value))
    }
}

pub mod slots {
    pub struct Slot;

    pub const CALLBACK: Slot = Slot;
    pub const IN_PAUSE: usize = 0;

    impl Slot {
        pub fn set(&self, _: usize) {}
    }
}

pub mod signal {
    use crate::checker;

    /// The models use this number for the stop signal.
    pub const STOP: i32 = 1;

    pub struct Handler;

    impl Handler {
        pub fn install(signal: i32, handler: extern "C" fn(i32)) -> Option<Self> {
            checker::signal::set_handler(move || handler(signal));
            Some(Self)
        }
    }

    /// Does nothing, since a model adds its threads to the world before it starts them.
    pub fn unblock(_signal: i32) {}
}

pub mod checkers {
    #[derive(Clone, Copy, Default)]
    pub struct FakeStack;

    impl FakeStack {
        pub fn current() -> Self {
            Self
        }
    }
}

pub mod registers {
    use std::cell::Cell;

    loom::thread_local! {
        static DEPTH: Cell<usize> = Cell::new(0);
    }

    /// Calls `work` with a stand-in for the stack pointer, which is the depth of such calls.
    pub fn with_registers<T>(work: impl FnOnce(usize) -> T) -> T {
        let outer = DEPTH.with(|depth| depth.replace(depth.get() + 1));
        let result = work(outer + 1);
        DEPTH.with(|depth| depth.set(outer));
        result
    }
}

pub mod glibc {
    pub mod helper {
        use crate::checker::thread::{JoinHandle, spawn};
        use std::ffi::{CStr, c_void};

        pub struct Helper(JoinHandle);

        impl Helper {
            pub fn start(
                _name: &CStr,
                main: extern "C" fn(*mut c_void) -> *mut c_void,
                argument: *mut c_void,
            ) -> Option<Self> {
                Some(Self(spawn(move || _ = main(argument))))
            }

            pub fn join(self) {
                self.0.join();
            }
        }
    }
}
