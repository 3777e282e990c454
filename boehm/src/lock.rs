//! The allocation lock, which is the core's heap lock. Programs hold it across their own code.

use crate::Call;
use crate::errors::fatal;
use crate::variable::Variable;
use libc::c_void;
use std::mem::{self, ManuallyDrop};
use tidemark::embed::{self, Guard, Heap, Options};

/// Whether the lock was taken by `GC_alloc_lock`. Only the lock's holder reads the flag.
static HELD_BY_PROGRAM: Variable<bool> = Variable::new(false);

/// Runs `work` under the lock, which the program may be holding on this thread already.
#[inline]
pub fn with<T>(work: impl FnOnce(&mut Guard) -> T) -> T {
    match embed::lock() {
        Ok(mut guard) => work(&mut guard),
        Err(_) if HELD_BY_PROGRAM.get() => {
            // SAFETY: the refusal shows that this thread holds the lock, and the flag that it has
            // forgotten the guard.
            work(&mut ManuallyDrop::new(unsafe { Guard::resume() }))
        }
        Err(_) => refuse(),
    }
}

/// Whether a collection has called the code that is running.
pub fn in_callback() -> bool {
    embed::lock().is_err() && !HELD_BY_PROGRAM.get()
}

#[cold]
fn refuse() -> ! {
    fatal(format_args!("a GC_* call needs the allocation lock, which its thread already holds"))
}

/// Looks at the heap, which must be open.
#[inline]
pub fn with_heap<T>(look: impl FnOnce(&Heap) -> T) -> T {
    with(|guard| look(guard.heap().expect("the heap never closes")))
}

/// Changes the options of the heap, whether or not it is open yet.
pub fn configure<T>(change: impl FnOnce(&mut Options) -> T) -> T {
    with(|guard| guard.configure(change))
}

#[unsafe(no_mangle)]
pub extern "C" fn GC_alloc_lock() {
    mem::forget(embed::lock().unwrap_or_else(|_| refuse()));
    HELD_BY_PROGRAM.set(true);
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn GC_alloc_unlock() {
    HELD_BY_PROGRAM.set(false);
    // SAFETY: the caller holds the lock, whose guard `GC_alloc_lock` forgot.
    drop(unsafe { Guard::resume() });
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_call_with_alloc_lock(call: Call, data: *mut c_void) -> *mut c_void {
    GC_alloc_lock();
    // SAFETY: the caller gave the function and its data, and the lock is held until it is released.
    unsafe {
        let result = call(data);
        GC_alloc_unlock();
        result
    }
}
