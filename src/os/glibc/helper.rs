//! The library's own threads, whose stacks need room for what glibc puts there.

use super::thread_block::ThreadBlock;
use crate::os::thread::without_cancellation;
use crate::os::{ForkGeneration, MIB, signal};
use libc::c_void;
use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// Helpers run `trace` callbacks, so they get more stack than their own code needs.
const HELPER_STACK: usize = MIB;

/// The upper half is the fork generation that has last started a helper, and the lower half counts
/// its helpers. A copy of the process has none of them.
static RUNNING: AtomicU64 = AtomicU64::new(0);

fn running_here(word: u64) -> u32 {
    if word >> u32::BITS == ForkGeneration::current().0.into() { word as u32 } else { 0 }
}

fn count_change(change: i32) {
    let generation = u64::from(ForkGeneration::current().0) << u32::BITS;
    let changed =
        |word| Some(generation | u64::from(running_here(word).saturating_add_signed(change)));
    let _ = RUNNING.fetch_update(SeqCst, SeqCst, changed);
}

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
        count_change(1);
        Some(Self(thread))
    }

    /// How many helpers the process has. One that is starting or ending may be left out.
    pub fn count() -> usize {
        running_here(RUNNING.load(SeqCst)) as usize
    }

    /// # Safety
    /// The helper runs in this process and hasn't been joined.
    pub unsafe fn join(self) {
        count_change(-1);
        // SAFETY: the caller's promise.
        without_cancellation(|| unsafe { libc::pthread_join(self.0, ptr::null_mut()) });
    }
}
