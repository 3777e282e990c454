//! Kinds whose dead objects are shown to a procedure of the program's, which may keep them.
//!
//! A program that uses these gets only full collections in one pause, because it expects to be
//! asked before anything else can happen to an unmarked object.

use crate::allocation::allocate;
use crate::{WORD, kinds, leaks, lock, start};
use libc::{c_int, c_void};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use tidemark::embed::{Address, FinalizeFn, Heap, Kind, KindId, Object, Scan, Sink};

type Procedure = unsafe extern "C" fn(object: *mut c_void) -> c_int;

#[derive(Clone, Copy)]
struct Disclaimer {
    kind: KindId,
    ask: Procedure,
    /// What the kind's dead objects point at lives until they are gone.
    marks_from_all: bool,
}

/// `struct GC_finalizer_closure`.
#[repr(C)]
struct Closure {
    run: FinalizeFn,
    data: *mut c_void,
}

/// This tag tells a closure's address from the zero of an object that is still being made.
const CLOSURE_TAG: usize = 1;

/// Locks the list of disclaimers, which is used only under the heap's lock.
fn disclaimers() -> MutexGuard<'static, Vec<Disclaimer>> {
    static ALL: Mutex<Vec<Disclaimer>> = Mutex::new(Vec::new());
    ALL.lock().unwrap_or_else(PoisonError::into_inner)
}

fn for_each_object(heap: &Heap, marked: bool, mut visit: impl FnMut(Disclaimer, Object)) {
    let all = disclaimers();
    for entry in heap.entries().take_while(|_| !all.is_empty() && !leaks::are_sought()) {
        if let Some(&disclaimer) = all.iter().find(|it| it.kind == entry.kind) {
            entry.for_each_object(marked, |object| visit(disclaimer, object));
        }
    }
}

/// A snapshot asks for these roots too, and finds the marks of the last collection.
pub fn push_roots(heap: &Heap, sink: &mut dyn Sink) {
    for marked in [false, true] {
        for_each_object(heap, marked, |disclaimer, object| {
            if disclaimer.marks_from_all {
                heap.index().visit_children(object, sink);
            }
        });
    }
}

pub fn ask_about_dead(heap: &Heap) {
    for_each_object(heap, false, |disclaimer, object| {
        // SAFETY: the program registered the procedure for such objects.
        if unsafe { (disclaimer.ask)(object.start().as_ptr()) } != 0 {
            object.mark();
        }
    });
}

fn register(disclaimer: Disclaimer) {
    start::prepare();
    lock::with(|guard| {
        guard.keep_collections_simple();
        let mut all = disclaimers();
        all.retain(|known| known.kind != disclaimer.kind);
        all.push(disclaimer);
    });
}

#[unsafe(no_mangle)]
extern "C" fn GC_register_disclaim_proc(kind: c_int, ask: Procedure, marks_from_all: c_int) {
    register(Disclaimer {
        kind: kinds::from_number(kind),
        ask,
        marks_from_all: marks_from_all != 0,
    });
}

unsafe extern "C" fn run_closure(object: *mut c_void) -> c_int {
    // SAFETY: the first word is zero, or `GC_finalized_malloc` has put the program's closure there.
    unsafe {
        let word = Address::of(object).load();
        if word.0 & CLOSURE_TAG != 0 {
            let Closure { run, data } = (word - CLOSURE_TAG).as_ptr::<Closure>().read();
            run(object.byte_add(WORD), data);
        }
    }
    0
}

fn finalized_kind() -> KindId {
    static KIND: OnceLock<KindId> = OnceLock::new();
    *KIND.get_or_init(|| {
        let kind = kinds::register(Kind::new(b"finalized", Scan::Words));
        [WORD, CLOSURE_TAG].into_iter().for_each(|offset| start::GC_register_displacement(offset));
        register(Disclaimer { kind, ask: run_closure, marks_from_all: true });
        kind
    })
}

#[unsafe(no_mangle)]
extern "C" fn GC_init_finalized_malloc() {
    finalized_kind();
}

#[unsafe(no_mangle)]
extern "C" fn GC_finalized_malloc(size: usize, closure: Address) -> *mut c_void {
    let object = allocate(finalized_kind(), size.saturating_add(WORD));
    if object.is_null() {
        return object;
    }
    // SAFETY: the object is new, and has a word in front of the program's bytes.
    unsafe {
        Address::of(object).store(closure + CLOSURE_TAG);
        object.byte_add(WORD)
    }
}
