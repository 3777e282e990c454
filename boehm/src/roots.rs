//! The roots that a program adds or pushes. One visitor hands them all to the core in each pause.

use crate::errors::fatal;
use crate::variable::{Variable, variables};
use crate::{Notifier, forward, lock, stacks};
use libc::c_void;
use std::collections::BTreeMap;
use std::ptr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use tidemark::embed::{self, Address, Error, Sink, Span, Visitor};

variables! {
    extern GC_push_other_roots: Option<Notifier> = Some(push_nothing)
        => GC_get_push_other_roots, GC_set_push_other_roots;
}

/// Programs call the procedure that theirs replaces, and not all of them check for null.
extern "C" fn push_nothing() {}

/// The core's visitor, while `GC_push_other_roots` runs.
static VISITOR: Variable<*mut c_void> = Variable::new(ptr::null_mut());

/// The end of each added range, by its start. It is used only under the heap's lock, so a pause
/// never finds it locked.
fn ranges() -> MutexGuard<'static, BTreeMap<Address, Address>> {
    static RANGES: Mutex<BTreeMap<Address, Address>> = Mutex::new(BTreeMap::new());
    RANGES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What is left out of those ranges, under the same rule.
fn excluded() -> MutexGuard<'static, Vec<Span>> {
    static EXCLUDED: Mutex<Vec<Span>> = Mutex::new(Vec::new());
    EXCLUDED.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn register_visitor() -> Result<(), Error> {
    Ok(embed::with_registry(|registry| registry.visitors.add((visit, Address::NULL), 0))??)
}

unsafe extern "C" fn visit(_: *mut c_void, visitor: *mut Visitor<'_>) {
    for (&start, &end) in ranges().iter() {
        for part in Span::new(start, end).without(excluded().iter().copied()) {
            // SAFETY: the core gave the visitor, and the program keeps an added range readable.
            unsafe { (*visitor).sink.words(part) };
        }
    }
    if let Some(push_others) = GC_push_other_roots.get() {
        VISITOR.set(visitor.cast());
        // SAFETY: the program gave the procedure.
        unsafe { push_others() };
        VISITOR.set(ptr::null_mut());
    }
    stacks::apply_stackbottom();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_add_roots(start: Address, end: Address) {
    lock::with(|_| {
        ranges().entry(start).and_modify(|known| *known = end.max(*known)).or_insert(end);
    });
}

#[unsafe(no_mangle)]
extern "C" fn GC_remove_roots(low: Address, high: Address) {
    lock::with(|_| ranges().retain(|&start, &mut end| start < low || end > high));
}

#[unsafe(no_mangle)]
extern "C" fn GC_exclude_static_roots(start: Address, end: Address) {
    let span = Span::new(start, end);
    lock::with(|_| excluded().push(span));
    if !matches!(embed::with_registry(|it| it.excluded.add(start, span.len())), Ok(Ok(()))) {
        fatal(format_args!("GC_exclude_static_roots: out of memory"));
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_clear_roots() {
    lock::with(|_| ranges().clear());
}

fn push(hand_over: impl FnOnce(&mut dyn Sink)) {
    // SAFETY: while it is set the other threads are stopped, so `visit` has lent it to this one.
    match unsafe { VISITOR.get().cast::<Visitor<'_>>().as_mut() } {
        Some(visitor) => hand_over(visitor.sink),
        None => fatal(format_args!("only GC_push_other_roots may push ranges or set mark bits")),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_push_all(start: Address, end: Address) {
    // SAFETY: the caller's range is readable.
    push(|sink| unsafe { sink.words(Span::new(start, end)) });
}

// Every range is scanned at once and whole, as writes outside the heap aren't tracked.
forward! {
    GC_push_all_eager => GC_push_all(start: Address, end: Address) -> ();
    GC_push_conditional => GC_push_all(start: Address, end: Address) -> ();
}

/// The object is traced as well, since minor collections rely on that of every marked object. A
/// mark that is set between collections is cleared before it could matter.
#[unsafe(no_mangle)]
extern "C" fn GC_set_mark_bit(object: Address) {
    if lock::in_callback() {
        push(|sink| sink.pointer(object));
    }
}
