//! A heap with something of everything that a collection has to get right, in a region of its own.

use crate::api::*;
use crate::os::memory::Mapping;
use crate::os::{Address, KIB, PAGE, WriteTracker};
use std::ffi::{CString, c_void};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::sync::{Mutex, MutexGuard};

/// So many that processing their references takes several steps.
const DEAD: usize = 20_000;
/// The chain of ephemerons is long enough for the resolver to file them.
const CHAIN: usize = 100;
/// So many that they are watched.
const STACKS: usize = 80;
const STAMP: usize = 0x5EED << 48;

/// There is one heap in a process.
static TURN: Mutex<()> = Mutex::new(());
static FINALIZED: [AtomicU8; DEAD + 1] = [const { AtomicU8::new(0) }; _];
/// If this isn't zero, a marking copy of that process never gets past the gate.
static GATED_PROCESS: AtomicU32 = AtomicU32::new(0);

pub struct Scene {
    /// An uncollectable table of all the references below, which are otherwise in `malloc` memory.
    table: *mut *mut c_void,
    kept: usize,
    /// Two weak references to each dead object, and whether the first has read NULL.
    dead: Vec<([*mut gc_weak; 2], bool)>,
    /// The first key is live. Each value is the next key.
    chain: Vec<*mut gc_ephemeron>,
    /// The first word of each page is the only pointer to a stamped object.
    stacks: Mapping,
    _turn: MutexGuard<'static, ()>,
}

fn new_stamped(number: usize) -> *mut c_void {
    let object = gc_malloc(32);
    // SAFETY: the object is new.
    unsafe { object.cast::<usize>().write(STAMP | number) };
    object
}

fn stamp_of(object: *mut c_void) -> usize {
    assert!(!object.is_null() && gc_base(object) == object, "a live object is gone");
    // SAFETY: the object is allocated.
    unsafe { object.cast::<usize>().read() ^ STAMP }
}

extern "C" fn count_finalization(object: *mut c_void, _: *mut c_void) {
    FINALIZED[stamp_of(object)].fetch_add(1, Relaxed);
}

extern "C" fn trace_gate(_: *mut c_void, _: *mut gc_visitor) {
    while ![0, std::process::id()].contains(&GATED_PROCESS.load(Relaxed)) {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

impl Scene {
    /// Whether the kernel can track writes. It takes a turn, since a case closes such descriptors.
    pub fn can_track() -> bool {
        let _turn = TURN.lock();
        WriteTracker::open().is_some()
    }

    /// Opens a region with these options, in which no collection has run.
    pub fn open(options: &str) -> Self {
        let turn = TURN.lock().expect("an earlier case has failed, and left its region open");
        for (name, value) in options.split(',').filter_map(|option| option.split_once('=')) {
            let [name, value] = [name, value].map(|text| CString::new(text).unwrap());
            // SAFETY: both are strings.
            assert_eq!(unsafe { gc_set_option(name.as_ptr(), value.as_ptr()) }, 0);
        }
        FINALIZED.iter().for_each(|count| count.store(0, Relaxed));
        gc_begin();
        gc_disable();
        let mut scene = Self {
            table: gc_malloc_uncollectable(8 * (2 * DEAD + CHAIN + 2)).cast(),
            kept: 0,
            dead: Vec::new(),
            chain: Vec::new(),
            stacks: Mapping::private(STACKS * PAGE).unwrap(),
            _turn: turn,
        };
        scene.populate();
        gc_enable();
        scene
    }

    fn keep<T>(&mut self, object: *mut T) -> *mut T {
        // SAFETY: the table has room for all that `populate` makes.
        unsafe { self.table.add(self.kept).write(object.cast()) };
        self.kept += 1;
        object
    }

    fn stack_words(&self) -> impl Iterator<Item = Address> {
        self.stacks.span().chunks(PAGE).map(|page| page.start)
    }

    #[inline(never)]
    fn populate(&mut self) {
        let finalized = |object| {
            // SAFETY: the function suits a stamped object.
            let status = unsafe { gc_set_finalizer(object, Some(count_finalization), null_mut()) };
            assert_eq!(status, 0);
            object
        };
        // SAFETY: the name is a string, and the function reads nothing.
        let gate = unsafe {
            gc_register_type(c"gate".as_ptr(), Some(trace_gate), None, GC_TYPE_SELF_CONTAINED)
        };
        self.keep(gc_malloc_typed(gate, 16));
        for (number, word) in self.stack_words().enumerate() {
            // SAFETY: the page is ours, and stays mapped for as long as the region.
            unsafe {
                word.store(Address::of(new_stamped(number)));
                assert_eq!(gc_add_stack(word.as_ptr(), PAGE), 0);
            }
        }
        let mut key = self.keep(finalized(new_stamped(DEAD)));
        for number in 0..CHAIN {
            let value = new_stamped(number);
            let ephemeron = self.keep(gc_ephemeron_new(std::mem::replace(&mut key, value), value));
            self.chain.push(ephemeron);
        }
        for number in 0..DEAD {
            let object = finalized(new_stamped(number));
            let references = [(); 2].map(|()| self.keep(gc_weak_new(object)));
            self.dead.push((references, false));
        }
    }

    /// Has a marking copy stop before it is done, or lets later ones through.
    pub fn set_gate(closed: bool) {
        GATED_PROCESS.store(if closed { std::process::id() } else { 0 }, Relaxed);
    }

    /// Reads the first reference to each dead object, and returns how many read NULL.
    pub fn see_deaths(&mut self) -> usize {
        for ([first, _], seen_dead) in &mut self.dead {
            // SAFETY: the table keeps the reference.
            *seen_dead = unsafe { gc_weak_get(*first) }.is_null();
        }
        self.dead.iter().filter(|(_, seen_dead)| *seen_dead).count()
    }

    /// Checks that nothing live has been lost or finalized, and that no dead object has come back.
    pub fn check(&self) {
        // SAFETY: the table keeps the references, and the stacks are ours.
        unsafe {
            for &([_, second], _) in self.dead.iter().filter(|(_, seen_dead)| *seen_dead) {
                assert!(gc_weak_get(second).is_null(), "a dead object has come back");
            }
            for (number, &ephemeron) in self.chain.iter().enumerate() {
                assert_eq!(stamp_of(gc_ephemeron_value(ephemeron)), number);
            }
            for (number, word) in self.stack_words().enumerate() {
                assert_eq!(stamp_of(word.load().as_ptr()), number);
            }
        }
        assert_eq!(FINALIZED[DEAD].load(Relaxed), 0, "a live object has been finalized");
    }

    /// Allocates garbage, which takes the place of any small object that has been freed.
    pub fn make_garbage() {
        (0..100).for_each(|_| assert!(!gc_malloc(32).is_null()));
        assert!(!gc_malloc_atomic(40 * KIB).is_null());
    }

    /// Whether nearly all dead objects are among `count`. Stale words may keep a few.
    pub fn is_most(count: usize) -> bool {
        count > DEAD / 100 * 99
    }

    pub fn finalized() -> usize {
        FINALIZED.iter().filter(|count| count.load(Relaxed) > 0).count()
    }

    /// Ends the region, by when every finalizer must have run once.
    pub fn close(self) {
        gc_end();
        assert!(FINALIZED.iter().all(|count| count.load(Relaxed) == 1));
    }
}
