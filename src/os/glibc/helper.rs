//! The library's own threads, whose stacks need room for what glibc puts there.

use super::thread_block::ThreadBlock;
use crate::os::thread::without_cancellation;
use crate::os::{MIB, signal};
use libc::c_void;
use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::ptr;

/// Helpers run `trace` callbacks, so they get more stack than their own code needs.
const HELPER_STACK: usize = MIB;

/// A thread of the library's own. It blocks every signal.
#[derive(Clone, Copy)]
pub struct Helper(libc::pthread_t);

impl Helper {
    /// Starts a thread that runs `main`, or returns `None` if the system refuses. Calls `malloc`.
    ///
    /// # Safety
    /// `argument` is what `main` expects, until the helper is joined.
    pub unsafe fn start(
        name: &CStr,
        main: extern "C" fn(*mut c_void) -> *mut c_void,
        argument: *mut c_void,
    ) -> Option<Self> {
        let (mut thread, mut attributes) = (0, MaybeUninit::uninit());
        let attributes = attributes.as_mut_ptr();
        // glibc takes the room for the program's thread-local variables out of the stack.
        let locals = ThreadBlock::current().static_locals().len();
        // SAFETY: the attributes are initialised first, and the caller vouches for the argument.
        unsafe {
            libc::pthread_attr_init(attributes);
            libc::pthread_attr_setstacksize(attributes, HELPER_STACK + locals);
            let create = || libc::pthread_create(&mut thread, attributes, main, argument);
            let error = signal::with_all_blocked(create);
            libc::pthread_attr_destroy(attributes);
            (error == 0).then(|| libc::pthread_setname_np(thread, name.as_ptr()))?;
        }
        Some(Self(thread))
    }

    /// # Safety
    /// The helper runs in this process and hasn't been joined.
    pub unsafe fn join(self) {
        // SAFETY: the caller's promise.
        without_cancellation(|| unsafe { libc::pthread_join(self.0, ptr::null_mut()) });
    }
}
