//! The calling thread as pthreads sees it: its attributes, and cancellation.

use libc::c_int;
use std::cell::Cell;
use std::mem::MaybeUninit;

const PTHREAD_CANCEL_DISABLE: c_int = 1;

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, earlier: *mut c_int) -> c_int;
    fn pthread_attr_getdetachstate(_: *const libc::pthread_attr_t, state: *mut c_int) -> c_int;
}

/// Whether nobody can join the calling thread. Calls `malloc`.
pub fn is_detached() -> bool {
    let state = with_own_attributes(|attributes| {
        let mut state = 0;
        // SAFETY: the attributes are initialised.
        unsafe { pthread_attr_getdetachstate(attributes, &mut state) };
        state
    });
    state == Some(libc::PTHREAD_CREATE_DETACHED)
}

pub(in crate::os) fn with_own_attributes<T>(
    read: impl FnOnce(&libc::pthread_attr_t) -> T,
) -> Option<T> {
    let mut attributes = MaybeUninit::uninit();
    // SAFETY: the attributes are read only after the call has filled them.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) != 0 {
            return None;
        }
        let result = read(attributes.assume_init_ref());
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        Some(result)
    }
}

/// Sets the calling thread's cancellation state, and returns the earlier one.
fn swap_cancel_state(state: c_int) -> c_int {
    let mut earlier = 0;
    // SAFETY: the call gets a valid state, and a place for the earlier one.
    unsafe { pthread_setcancelstate(state, &mut earlier) };
    earlier
}

/// Runs `work` with cancellation turned off. A thread that was cancelled inside `work` would never
/// release the locks that it holds.
pub fn without_cancellation<T>(work: impl FnOnce() -> T) -> T {
    let earlier = swap_cancel_state(PTHREAD_CANCEL_DISABLE);
    let result = work();
    swap_cancel_state(earlier);
    result
}

/// A hold puts off one thread's cancellation around code that may not return on that thread: a
/// finalizer may switch fibers. So holds don't nest, and any later release ends one. Only the
/// thread itself uses its hold.
#[derive(Default)]
pub struct CancellationHold(Cell<Option<c_int>>);

impl CancellationHold {
    #[inline]
    pub fn hold(&self) {
        if self.0.get().is_none() {
            self.0.set(Some(swap_cancel_state(PTHREAD_CANCEL_DISABLE)));
        }
    }

    #[inline]
    pub fn release(&self) {
        if let Some(earlier) = self.0.take() {
            swap_cancel_state(earlier);
        }
    }
}
