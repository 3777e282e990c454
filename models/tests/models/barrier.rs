//! In this model one thread reads an ephemeron through the real barrier while another collects.
//!
//! The collector is a sketch of the library's. It publishes phases as `cycle/machine.rs` does, clears
//! and marks in the order of `references/processor.rs`, and answers readers as `cycle/revival.rs`
//! does. A pause stops the reader with a signal, and finds in its registers any key that it has loaded.
//!
//! The key points at a child, which a reader that gets the key moves into a root of its own. The child
//! is lost if that happens after the last pause and before the key has been traced.

use loom::sync::mpsc::{Receiver, Sender, channel};
use std::cell::Cell;
use std::rc::Rc;
use tidemark_models::Bug;
use tidemark_models::barrier::{PHASE, Phase, Subject};
use tidemark_models::checker::atomic::Ordering::{Relaxed, Release};
use tidemark_models::checker::atomic::{AtomicBool, AtomicU32, fence};
use tidemark_models::checker::thread::{ThreadId, spawn};
use tidemark_models::checker::{assert_finds, assert_holds, explore, futex, signal};
use tidemark_models::os::Lock;

const NULL_FOR_LIVE_KEY: &str = "the reader got null for a live key";
const GOT_DEAD_KEY: &str = "the reader got a key that a collection finds dead";
const CHILD_IS_FREED: &str = "an object that the reader holds is freed";

const NULL: u32 = 0;
const KEY: u32 = 1;
const VALUE: u32 = 2;

/// This says what, besides the reader, keeps the key.
#[derive(Clone, Copy, PartialEq)]
enum Key {
    Rooted,
    /// The key is the value of another ephemeron, so it is marked only after the last pause.
    Dependent,
    Unreachable,
    /// The key is unreachable, and is marked for its finalizer once it has been found dead.
    Finalizable,
}

const KEYS: [Key; 4] = [Key::Rooted, Key::Dependent, Key::Unreachable, Key::Finalizable];

#[derive(Clone, Copy)]
enum Way {
    Concurrent,
    /// Concurrent marking resumes after what was to be the last pause.
    Resumed,
    Forked,
}

/// The heap's lock guards this part of a collection.
#[derive(Default)]
struct Collection {
    phase: Option<Phase>,
    is_child_marked: bool,
    /// The marking process has the key among its roots, or has been told to revive it.
    copy_keeps_key: bool,
    /// The marking process is done, so it can't revive the key any more.
    is_copy_done: bool,
}

impl Collection {
    fn enter(&mut self, phase: Phase) {
        self.phase = Some(phase);
        PHASE.publish(phase);
    }
}

/// The atomics are the heap's memory. The cells are the model's own notes, and order nothing.
struct Heap {
    key: AtomicU32,
    value: AtomicU32,
    is_key_marked: AtomicBool,
    key_has_child: AtomicBool,
    collection: Lock<Collection>,
    is_key_in_register: Cell<bool>,
    reader_has_key: Cell<bool>,
    reader_has_child: Cell<bool>,
    is_key_dead: Cell<bool>,
}

impl Subject for &Heap {
    type Word = u32;
    const NULL: u32 = NULL;

    fn key(self) -> u32 {
        let key = self.key.load(Relaxed);
        self.is_key_in_register.set(self.is_key_in_register.get() || key == KEY);
        key
    }

    fn value(self) -> u32 {
        self.value.load(Relaxed)
    }

    fn is_marked(self, _key: u32) -> Option<bool> {
        Some(self.is_key_marked.load(Relaxed))
    }

    fn ask(self, key: u32, _value: u32) -> bool {
        let mut collection = self.collection.lock();
        if self.key() != key {
            return false;
        }
        match collection.phase {
            None | Some(Phase::Open) => true,
            Some(Phase::Undecided) => {
                self.mark_and_trace_key(&mut collection);
                true
            }
            Some(Phase::Forked) => {
                collection.copy_keeps_key |= !collection.is_copy_done;
                collection.copy_keeps_key
            }
            Some(Phase::Decided) => self.is_key_marked.load(Relaxed),
        }
    }
}

impl Heap {
    fn new() -> Self {
        Self {
            key: AtomicU32::new(KEY),
            value: AtomicU32::new(VALUE),
            is_key_marked: AtomicBool::new(false),
            key_has_child: AtomicBool::new(true),
            collection: Lock::new(Collection::default()),
            is_key_in_register: Cell::new(false),
            reader_has_key: Cell::new(false),
            reader_has_child: Cell::new(false),
            is_key_dead: Cell::new(false),
        }
    }

    /// Reads the ephemeron, and keeps what the barrier returns for good.
    fn read(&self) {
        let pair = PHASE.read(self);
        self.is_key_in_register.set(false);
        if pair == (NULL, NULL) {
            return assert!(self.is_key_dead.get(), "{NULL_FOR_LIVE_KEY}");
        }
        assert!(!self.is_key_dead.get(), "{GOT_DEAD_KEY}");
        assert!(pair == (KEY, VALUE), "the reader got half of a pair");
        if !self.reader_has_key.replace(true) {
            self.reader_has_child.set(self.key_has_child.swap(false, Relaxed));
        }
    }

    fn mark_and_trace_key(&self, collection: &mut Collection) {
        self.is_key_marked.store(true, Relaxed);
        collection.is_child_marked |= self.key_has_child.load(Relaxed);
    }

    fn find_key_dead(&self) {
        assert!(!self.reader_has_key.get(), "{GOT_DEAD_KEY}");
        self.is_key_dead.set(true);
    }
}

struct Collector {
    heap: Rc<Heap>,
    key: Key,
    reader: ThreadId,
    stopped: Receiver<()>,
    resume: Sender<()>,
}

impl Collector {
    /// Each call of `lock` is one step of the collection. A reader can ask between two steps.
    fn collect(&self, way: Way) {
        let heap = &*self.heap;
        let mut collection = heap.collection.lock();
        *collection = Collection::default();
        heap.is_key_marked.store(false, Relaxed);
        drop(collection);
        match way {
            Way::Concurrent => self.mark_concurrently(),
            Way::Resumed => {
                self.pause_to_mark();
                heap.collection.lock().enter(Phase::Open);
                self.mark_concurrently();
            }
            Way::Forked => self.mark_in_copy(),
        }
        self.process_references_and_sweep();
    }

    /// Stops the reader for `work`, which is told whether the roots have the key.
    fn pause(&self, work: impl FnOnce(&mut Collection, bool)) {
        let heap = &*self.heap;
        let mut collection = heap.collection.lock();
        signal::send(self.reader);
        self.stopped.recv().unwrap();
        collection.is_child_marked |= heap.reader_has_child.get();
        let is_held = heap.is_key_in_register.get() || heap.reader_has_key.get();
        work(&mut collection, is_held || self.key == Key::Rooted);
        self.resume.send(()).unwrap();
    }

    fn pause_to_mark(&self) {
        self.pause(|collection, is_root| {
            if is_root {
                self.heap.mark_and_trace_key(collection);
            }
            collection.enter(Phase::Undecided);
        });
    }

    fn mark_concurrently(&self) {
        self.pause_to_mark();
        let mut collection = self.heap.collection.lock();
        if self.key == Key::Dependent {
            self.heap.mark_and_trace_key(&mut collection);
        }
        if !self.heap.is_key_marked.load(Relaxed) {
            self.heap.find_key_dead();
        }
        collection.enter(Phase::Decided);
    }

    fn mark_in_copy(&self) {
        self.pause(|collection, is_root| {
            collection.copy_keeps_key = is_root || self.key == Key::Dependent;
            collection.enter(Phase::Forked);
        });
        let mut collection = self.heap.collection.lock();
        collection.is_copy_done = true;
        if collection.copy_keeps_key {
            // The copy sees the heap as it was in the pause, so it finds the child in any case.
            collection.is_child_marked = true;
            self.heap.is_key_marked.store(true, Relaxed);
        } else {
            self.heap.find_key_dead();
        }
        drop(collection);
        self.heap.collection.lock().enter(Phase::Decided);
    }

    fn process_references_and_sweep(&self) {
        let heap = &*self.heap;
        let mut collection = heap.collection.lock();
        let is_dead = !heap.is_key_marked.load(Relaxed);
        if is_dead {
            heap.key.store(NULL, Relaxed);
            fence(Release);
            heap.value.store(NULL, Relaxed);
            if self.key == Key::Finalizable {
                heap.is_key_marked.store(true, Relaxed);
            }
        }
        collection.enter(Phase::Open);
        assert!(collection.is_child_marked || !heap.reader_has_child.get(), "{CHILD_IS_FREED}");
        if is_dead {
            // A key that has been freed lies outside the heap, which counts as marked.
            heap.is_key_marked.store(true, Relaxed);
        }
    }
}

fn read_while_collecting(key: Key, ways: &[Way], reads: usize) {
    let (heap, is_over) = (Rc::new(Heap::new()), Rc::new(AtomicU32::new(0)));
    let ((stop, stopped), (resume, resumed)) = (channel(), channel());
    signal::set_handler(move || {
        stop.send(()).unwrap();
        resumed.recv().unwrap();
    });
    let reader = spawn({
        let (heap, is_over) = (heap.clone(), is_over.clone());
        move || {
            signal::unblock();
            (0..reads).for_each(|_| heap.read());
            futex::wait_while(&is_over, 0);
        }
    });
    let collector = Collector { heap, key, reader: reader.id, stopped, resume };
    ways.iter().for_each(|&way| collector.collect(way));
    is_over.store(1, Release);
    futex::wake_all(&is_over);
    reader.join();
}

fn two_reads_beside_one_collection() {
    for key in KEYS {
        for way in [Way::Concurrent, Way::Resumed, Way::Forked] {
            explore(2, move || read_while_collecting(key, &[way], 2));
        }
    }
}

fn one_read_across_two_collections() {
    // It takes three preemptions to meet the same phase of two collections in one read.
    explore(3, || read_while_collecting(Key::Rooted, &[Way::Concurrent, Way::Concurrent], 1));
    for key in KEYS {
        for ways in [[Way::Concurrent, Way::Forked], [Way::Forked, Way::Concurrent]] {
            explore(2, move || read_while_collecting(key, &ways, 1));
        }
    }
}

#[test]
fn reads_agree_with_a_collection_and_dead_stays_dead() {
    assert_holds(two_reads_beside_one_collection);
}

#[test]
fn a_read_that_outlasts_a_collection_agrees_with_the_next_one() {
    assert_holds(one_read_across_two_collections);
}

#[test]
fn finds_a_missing_second_look() {
    assert_finds(Bug::NoSecondLook, NULL_FOR_LIVE_KEY, one_read_across_two_collections);
}

#[test]
fn finds_a_second_look_without_the_epoch() {
    assert_finds(Bug::SecondLookWithoutEpoch, NULL_FOR_LIVE_KEY, one_read_across_two_collections);
}

#[test]
fn finds_a_missing_fence_before_the_second_look() {
    assert_finds(Bug::NoFenceBeforeSecondLook, NULL_FOR_LIVE_KEY, one_read_across_two_collections);
}

#[test]
fn finds_a_missing_fence_after_publishing() {
    assert_finds(Bug::NoFenceAfterPublishing, NULL_FOR_LIVE_KEY, one_read_across_two_collections);
}

#[test]
fn finds_a_key_that_is_not_read_again() {
    assert_finds(Bug::KeyIsNotReadAgain, GOT_DEAD_KEY, two_reads_beside_one_collection);
}

#[test]
fn finds_a_mark_that_is_believed_before_the_decision() {
    assert_finds(Bug::UndecidedMarkIsBelieved, CHILD_IS_FREED, two_reads_beside_one_collection);
}
