//! Registering roots and stacks.

use super::{gc_trace_fn, refuse, status, trace_fn};
use crate::collector::{Error, with_registry};
use crate::os::{Address, OutOfMemory, Span, WORD};
use crate::roots::Registry;
use libc::{c_int, c_void};

fn add(call: &str, add: impl FnOnce(&mut Registry) -> Result<(), OutOfMemory>) -> c_int {
    status(call, with_registry(add).and_then(|added| added.map_err(Error::from)))
}

fn remove(call: &str, remove: impl FnOnce(&mut Registry) -> bool) -> c_int {
    match with_registry(remove) {
        Ok(false) => refuse(libc::ENOENT),
        result => status(call, result.map(drop)),
    }
}

fn is_memory(start: *mut c_void, size: usize) -> bool {
    !start.is_null() && (start as usize).checked_add(size).is_some()
}

/// Makes the pointer variable at `slot` a root. Adding one twice takes removing it twice.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_add_root(slot: *mut c_void) -> c_int {
    if !is_memory(slot, WORD) {
        return refuse(libc::EINVAL);
    }
    add("gc_add_root", |registry| registry.slots.add(Address::of(slot), WORD))
}

/// Undoes one `gc_add_root`. Like the other removals, it fails with `ENOENT` if there is none.
#[unsafe(no_mangle)]
pub extern "C" fn gc_remove_root(slot: *mut c_void) -> c_int {
    remove("gc_remove_root", |registry| registry.slots.remove(Address::of(slot)))
}

/// Makes every aligned word of `size` bytes at `start` a root. Ranges with the same start nest, and
/// the largest size counts until the last of them is removed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_add_root_range(start: *mut c_void, size: usize) -> c_int {
    if !is_memory(start, size) {
        return refuse(libc::EINVAL);
    }
    add("gc_add_root_range", |registry| registry.ranges.add(Address::of(start), size))
}

/// Undoes one `gc_add_root_range`.
#[unsafe(no_mangle)]
pub extern "C" fn gc_remove_root_range(start: *mut c_void) -> c_int {
    remove("gc_remove_root_range", |registry| registry.ranges.remove(Address::of(start)))
}

/// Promises that `size` bytes of globals at `start` hold no pointers to collected objects, so that
/// they aren't scanned. Registered roots among them still count. The promise lasts until the last
/// `gc_end`, so don't make it for a library that will be unloaded.
#[unsafe(no_mangle)]
pub extern "C" fn gc_exclude_range(start: *mut c_void, size: usize) -> c_int {
    if !is_memory(start, size) {
        return refuse(libc::EINVAL);
    }
    let span = Span::sized(Address::of(start), size);
    status("gc_exclude_range", with_registry(|registry| registry.statics.exclude(span)))
}

/// Has `visit_roots(data, visitor)` called in every pause, to report roots with `gc_visit`. It is
/// bound by the rules for a type's `trace`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_add_root_visitor(visit_roots: gc_trace_fn, data: *mut c_void) -> c_int {
    let Some(visit) = trace_fn(visit_roots) else { return refuse(libc::EINVAL) };
    add("gc_add_root_visitor", |registry| registry.visitors.add((visit, Address::of(data)), 0))
}

/// Undoes one `gc_add_root_visitor` with the same arguments.
#[unsafe(no_mangle)]
pub extern "C" fn gc_remove_root_visitor(visit_roots: gc_trace_fn, data: *mut c_void) -> c_int {
    let Some(visit) = trace_fn(visit_roots) else { return refuse(libc::EINVAL) };
    remove("gc_remove_root_visitor", |registry| {
        registry.visitors.remove((visit, Address::of(data)))
    })
}

/// Registers a fiber's stack, guard pages and all. It is a root, whether a thread runs on it or
/// not, and switching to it needs no further call.
///
/// `swapcontext` saves registers in the `ucontext_t`, so keep that where the collector looks: on a
/// stack, in a global, in a collected object or in a root range.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn gc_add_stack(lowest_address: *mut c_void, size: usize) -> c_int {
    if size == 0 || !is_memory(lowest_address, size) {
        return refuse(libc::EINVAL);
    }
    add("gc_add_stack", |registry| registry.stacks.add(Address::of(lowest_address), size))
}

/// Undoes `gc_add_stack`. Call it before freeing the stack.
#[unsafe(no_mangle)]
pub extern "C" fn gc_remove_stack(lowest_address: *mut c_void) -> c_int {
    remove("gc_remove_stack", |registry| registry.stacks.remove(Address::of(lowest_address)))
}
