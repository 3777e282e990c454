//! Where each thread's stack ends. A program with coroutines moves that end at every switch: by
//! `GC_set_stackbottom`, or for the first thread by assigning to `GC_stackbottom`.

use crate::variable::{Variable, variables};
use crate::{Status, start};
use libc::c_void;
use std::hint::black_box;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use tidemark::embed::{self, Address, HomeStack, Thread};

/// `struct GC_stack_base`.
#[repr(C)]
pub struct StackBase(pub Address);

variables! {
    extern GC_stackbottom: Address = Address::NULL;
}

/// The thread that opened the heap, for as long as the core has a record of it.
static FIRST_THREAD: Variable<Option<&'static Thread>> = Variable::new(None);

fn is_first(thread: &Thread) -> bool {
    FIRST_THREAD.get().is_some_and(|first| ptr::eq(first, thread))
}

fn home_top(thread: &Thread) -> Address {
    thread.home.get().top()
}

/// Makes `GC_stackbottom` stand for the calling thread's stack.
pub fn adopt_first_thread() {
    extern "C" fn on_exit(_: *mut c_void) {
        release_if_first();
    }
    extern "C" fn in_child() {
        FIRST_THREAD.set(Thread::current().filter(|thread| is_first(thread)));
    }

    let Some(thread) = Thread::current() else { return };
    if GC_stackbottom.get().is_null() {
        GC_stackbottom.set(home_top(thread));
    }
    FIRST_THREAD.set(Some(thread));
    let mut key = 0;
    // SAFETY: both functions can run at any time. The core lets a thread's other destructors go
    // before it drops the record.
    unsafe {
        if libc::pthread_key_create(&mut key, Some(on_exit)) == 0 {
            libc::pthread_setspecific(key, ptr::from_ref(thread).cast());
        }
        libc::pthread_atfork(None, None, Some(in_child));
    }
}

/// Stops `GC_stackbottom` from standing for the calling thread's stack, if it does. Call this
/// before the thread leaves the heap.
pub fn release_if_first() {
    if let Some(thread) = Thread::current().filter(|thread| is_first(thread)) {
        thread.stack_base.store(0, Relaxed);
        FIRST_THREAD.set(None);
    }
}

/// Passes the value of `GC_stackbottom` on to the first thread's record. It runs in the pause,
/// before stacks are scanned.
pub fn apply_stackbottom() {
    if let Some(thread) = FIRST_THREAD.get() {
        thread.stack_base.store(GC_stackbottom.get().0, Relaxed);
    }
}

/// Sets the stack base of a thread that has just registered itself. The thread's own stack counts
/// whole, since the thread may return from the frame that `base` names and come back in through an
/// older one.
pub fn set_initial_base(thread: &Thread, base: Address) {
    let at_home = thread.home.get().contains(base - 1);
    thread.stack_base.store(if at_home { home_top(thread) } else { base }.0, Relaxed);
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_stack_base(base: &mut StackBase) -> Status {
    base.0 = HomeStack::current().top();
    Status::Success
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_call_with_stack_base(
    call: unsafe extern "C" fn(base: *mut StackBase, data: *mut c_void) -> *mut c_void,
    data: *mut c_void,
) -> *mut c_void {
    let mut base = StackBase(Address::NULL);
    base.0 = Address::of(&raw const base);
    // SAFETY: the caller gave the function and its data.
    let result = unsafe { call(&mut base, data) };
    // The frame has to outlast the call.
    black_box(&base);
    result
}

/// Stores the end of the calling thread's stack in `base`, and returns the thread's handle.
#[unsafe(no_mangle)]
extern "C" fn GC_get_my_stackbottom(base: &mut StackBase) -> Option<&'static Thread> {
    start::prepare();
    embed::attach().ok()?;
    let thread = Thread::current()?;
    base.0 = match Address(thread.stack_base.load(Relaxed)) {
        _ if is_first(thread) => GC_stackbottom.get(),
        Address::NULL => home_top(thread),
        given => given,
    };
    Some(thread)
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_stackbottom(thread: Option<&'static Thread>, base: &StackBase) {
    match thread.or_else(Thread::current) {
        Some(thread) if !is_first(thread) => thread.stack_base.store(base.0.0, Relaxed),
        None if start::has_started() => {}
        _ => GC_stackbottom.set(base.0),
    }
}

/// `GC_clear_stack` clears this many words: enough for the frames of a few calls, and few enough
/// for a coroutine's stack.
const CLEARED_WORDS: usize = 256;

#[unsafe(no_mangle)]
extern "C" fn GC_clear_stack(result: *mut c_void) -> *mut c_void {
    black_box(&mut [0usize; CLEARED_WORDS]);
    result
}
