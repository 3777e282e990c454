//! The roots that a program adds or pushes.

use crate::errors::fatal;
use crate::variable::{Variable, variables};
use crate::{Notifier, forward, stacks, start};
use libc::{c_int, c_void};
use std::ptr;
use tidemark::embed::{self, Address, Error, SegmentFilter, Sink, Span, Statics, Visitor};

variables! {
    extern GC_push_other_roots: Option<Notifier> = Some(push_nothing)
        => GC_get_push_other_roots, GC_set_push_other_roots;
}

/// The default for `GC_push_other_roots`. Programs call the procedure that theirs replaces, and not
/// all of them check for null.
extern "C" fn push_nothing() {}

/// The core's visitor, while `GC_push_other_roots` runs.
static VISITOR: Variable<*mut c_void> = Variable::new(ptr::null_mut());

pub fn register_visitor() -> Result<(), Error> {
    Ok(embed::with_registry(|registry| registry.visitors.add((visit, Address::NULL), 0))??)
}

unsafe extern "C" fn visit(_: *mut c_void, visitor: *mut Visitor<'_>) {
    if let Some(push_others) = GC_push_other_roots.get() {
        VISITOR.set(visitor.cast());
        // SAFETY: the program gave the procedure.
        unsafe { push_others() };
        VISITOR.set(ptr::null_mut());
    }
    stacks::apply_stackbottom();
}

fn with_statics(change: impl FnOnce(&mut Statics)) {
    if let Err(error) = embed::with_registry(|registry| change(&mut registry.statics)) {
        fatal(format_args!("the static roots can't be changed: {error}"));
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_add_roots(start: Address, end: Address) {
    with_statics(|statics| statics.add(Span::new(start, end)));
}

#[unsafe(no_mangle)]
extern "C" fn GC_remove_roots(low: Address, high: Address) {
    with_statics(|statics| statics.remove_within(Span::new(low, high)));
}

#[unsafe(no_mangle)]
extern "C" fn GC_exclude_static_roots(start: Address, end: Address) {
    with_statics(|statics| statics.exclude(Span::new(start, end)));
}

#[unsafe(no_mangle)]
extern "C" fn GC_clear_exclusion_table() {
    with_statics(Statics::forget_exclusions);
}

#[unsafe(no_mangle)]
extern "C" fn GC_register_has_static_roots_callback(filter: Option<SegmentFilter>) {
    with_statics(|statics| statics.filter = filter);
}

/// Whether `address` lies in a root that is found anew in each collection: a module's variables.
#[unsafe(no_mangle)]
extern "C" fn GC_is_tmp_root(address: Address) -> c_int {
    let mut found = false;
    embed::for_each_module(|module| {
        found |= module.writable_data().any(|data| data.contains(address))
    });
    (found && start::GC_no_dls.get() == 0).into()
}

#[unsafe(no_mangle)]
extern "C" fn GC_clear_roots() {
    GC_remove_roots(Address::NULL, Address(usize::MAX));
}

fn push(add_roots: impl FnOnce(&mut dyn Sink)) {
    // SAFETY: while `VISITOR` is set the other threads are stopped, so `visit` has lent the visitor
    // to this thread.
    match unsafe { VISITOR.get().cast::<Visitor<'_>>().as_mut() } {
        Some(visitor) => add_roots(visitor.sink),
        None => fatal(format_args!("only GC_push_other_roots may push ranges")),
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

/// Pushes the object as a root if `GC_push_other_roots` is running, and returns whether it did. The
/// caller must be inside a callback.
pub fn push_if_asked(object: Address) -> bool {
    let asked = !VISITOR.get().is_null();
    if asked {
        push(|sink| sink.pointer(object));
    }
    asked
}

/// Does nothing, because what finalizers need is always a root.
#[unsafe(no_mangle)]
extern "C" fn GC_push_finalizer_structures() {}
