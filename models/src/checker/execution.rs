//! This file has the state of the current execution: its memory, its threads and its sleepers.
//!
//! The library makes atomics in `const fn` and keeps some in statics. Loom's can't be made that way,
//! and last for only one execution. So each execution begins with a supply of loom's objects, and a
//! variable takes one of them when it is first used.

use loom::sync::atomic::AtomicU32;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

/// An execution has this many atomics and this many watched cells. More would only slow it down.
const WORDS: usize = 28;
const CELLS: usize = 12;

pub struct Execution {
    pub words: Supply<Word>,
    pub cells: Supply<loom::cell::UnsafeCell<()>>,
    pub signal_handler: RefCell<Option<Rc<dyn Fn()>>>,
    /// These threads sleep on a futex. The first has slept longest.
    pub sleepers: RefCell<Vec<Sleeper>>,
    pub threads: RefCell<Vec<Rc<ThreadState>>>,
}

/// A word backs one atomic variable.
#[derive(Default)]
pub struct Word {
    pub value: AtomicU32,
    /// Nobody waits on this. Notifying it has no effect, except that loom tries the threads that
    /// do so in either order.
    pub turnstile: loom::sync::Condvar,
}

pub struct Sleeper {
    pub futex: *const Word,
    pub thread: Rc<ThreadState>,
    pub handle: loom::thread::Thread,
}

#[derive(Default)]
pub struct ThreadState {
    pub takes_signals: Cell<bool>,
    pub has_signal: Cell<bool>,
    /// This word mirrors `has_signal`, so that loom sees the order of sending and taking.
    pub signal_word: AtomicU32,
    pub clock: Cell<Duration>,
    /// This many of the thread's next timed waits will time out.
    pub timeouts: Cell<u32>,
}

pub struct Supply<T> {
    execution: u64,
    items: Vec<T>,
    used: Cell<usize>,
}

/// A claim is a variable's place in a [`Supply`]. It lapses when its execution ends.
#[derive(Default)]
pub struct Claim(Cell<Option<(u64, usize)>>);

// SAFETY: each test has a process to itself, and loom runs a model's threads on one real thread.
unsafe impl Sync for Claim {}

impl Claim {
    pub const fn new() -> Self {
        Self(Cell::new(None))
    }
}

impl<T: Default> Supply<T> {
    fn new(execution: u64, count: usize) -> Self {
        Self { execution, items: (0..count).map(|_| T::default()).collect(), used: Cell::new(0) }
    }

    pub fn get(&self, claim: &Claim) -> &T {
        let index = match claim.0.get() {
            Some((execution, index)) if execution == self.execution => index,
            _ => self.used.replace(self.used.get() + 1),
        };
        claim.0.set(Some((self.execution, index)));
        self.items.get(index).expect("the model needs more WORDS or CELLS")
    }
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<Execution>>> = const { RefCell::new(None) };
    static BEGUN: Cell<u64> = const { Cell::new(0) };
}

loom::thread_local! {
    static THREAD_INDEX: Cell<usize> = Cell::new(0);
}

impl Execution {
    /// Begins an execution, whose first thread is the caller.
    pub fn begin() {
        BEGUN.set(BEGUN.get() + 1);
        CURRENT.set(Some(Rc::new(Self {
            words: Supply::new(BEGUN.get(), WORDS),
            cells: Supply::new(BEGUN.get(), CELLS),
            signal_handler: RefCell::default(),
            sleepers: RefCell::default(),
            threads: RefCell::new(vec![Rc::default()]),
        })));
    }

    /// Ends the execution while loom's objects, which the signal handler may own, can still be dropped.
    pub fn end() {
        CURRENT.take();
    }

    /// Returns how many executions the process has begun.
    pub fn count() -> u64 {
        BEGUN.get()
    }

    pub fn current() -> Rc<Self> {
        CURRENT.with_borrow(Clone::clone).expect("a model is running")
    }

    /// Tells which of `threads` the caller is.
    pub fn become_thread(index: usize) {
        THREAD_INDEX.with(|own| own.set(index));
    }

    pub fn current_thread(&self) -> Rc<ThreadState> {
        self.threads.borrow()[THREAD_INDEX.with(Cell::get)].clone()
    }

    /// Wakes up to `count` of the sleepers that are `chosen`.
    pub fn wake(&self, count: usize, chosen: impl Fn(&Sleeper) -> bool) {
        let mut sleepers = self.sleepers.borrow_mut();
        for sleeper in sleepers.extract_if(.., |sleeper| chosen(sleeper)).take(count) {
            sleeper.handle.unpark();
        }
    }
}
