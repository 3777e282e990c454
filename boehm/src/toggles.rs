//! Toggle references: before each pause, the program says of each whether it is strong or weak.

use crate::variable::variables;
use crate::{Status, lock, start};
use libc::c_int;
use std::sync::{Mutex, MutexGuard, PoisonError};
use tidemark::embed::{Address, Heap, Sink};

/// These are two values of libgc's `GC_ToggleRefStatus`.
const DROP: c_int = 0;
const STRONG: c_int = 1;

variables! {
    static DECIDE: Option<unsafe extern "C" fn(object: Address) -> c_int> = None
        => GC_get_toggleref_func, GC_set_toggleref_func;
}

/// Locks the list of toggle references: each object with whether it is held strongly. The list is
/// used only under the heap's lock.
fn toggles() -> MutexGuard<'static, Vec<(Address, bool)>> {
    static ALL: Mutex<Vec<(Address, bool)>> = Mutex::new(Vec::new());
    ALL.lock().unwrap_or_else(PoisonError::into_inner)
}

#[unsafe(no_mangle)]
extern "C" fn GC_toggleref_add(object: Address, strong: c_int) -> Status {
    start::prepare();
    lock::with(|_| match (DECIDE.get(), toggles()) {
        (None, _) => Status::Success,
        (Some(_), mut all) => all.try_reserve(1).map_or(Status::NoMemory, |()| {
            all.push((object, strong != 0));
            Status::Success
        }),
    })
}

pub fn ask_program() {
    let Some(decide) = DECIDE.get() else { return };
    toggles().retain_mut(|(object, strong)| {
        // SAFETY: the program gave the function.
        let status = unsafe { decide(*object) };
        *strong = status == STRONG;
        status != DROP
    });
}

pub fn push_roots(sink: &mut dyn Sink) {
    toggles().iter().filter(|(_, strong)| *strong).for_each(|&(object, _)| sink.pointer(object));
}

pub fn forget_dead(heap: &Heap) {
    toggles().retain(|&(object, _)| heap.index().is_marked(object));
}
