//! Threads as the kernel and pthreads see them: ids, stacks, cancellation, and our own helpers.

use super::descriptor::Descriptor;
use super::thread_block::ThreadBlock;
use super::{Address, MIB, PAGE, Span, pages, signal};
use libc::{c_int, c_void};
use std::ffi::CStr;
use std::mem::MaybeUninit;
use std::{fmt, ptr};

/// Helpers run `trace` callbacks, so they get more stack than their own code needs.
const HELPER_STACK: usize = MIB;
const PTHREAD_CANCEL_DISABLE: c_int = 1;

unsafe extern "C" {
    safe static __libc_stack_end: Address;
    fn pthread_setcancelstate(state: c_int, earlier: *mut c_int) -> c_int;
    fn pthread_attr_getdetachstate(_: *const libc::pthread_attr_t, state: *mut c_int) -> c_int;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ThreadId(pub i32);

impl ThreadId {
    pub fn current() -> Self {
        // SAFETY: the call has no arguments.
        Self(unsafe { libc::syscall(libc::SYS_gettid) } as i32)
    }

    fn is_first(self) -> bool {
        self.0 as u32 == std::process::id()
    }

    /// Returns false if the thread is gone. Signal 0 only asks.
    pub fn send(self, signal: c_int) -> bool {
        // SAFETY: the call takes only numbers.
        let sent = unsafe { libc::syscall(libc::SYS_tgkill, std::process::id(), self.0, signal) };
        sent == 0 || super::errno() != libc::ESRCH
    }

    /// Whether `signal` is pending and not blocked, so that the thread will take it as soon as it
    /// runs. False if the kernel won't say.
    pub fn is_about_to_take(self, signal: c_int) -> bool {
        let mut buffer = [0; 2048];
        let status = Descriptor::open(format_args!("/proc/self/task/{}/status", self.0));
        let len = status.and_then(|status| status.read_at(&mut buffer, 0)).unwrap_or(0);
        let is_in = |field: &[u8]| {
            let mut lines = buffer[..len].split(|&byte| byte == b'\n');
            let mask = str::from_utf8(lines.find_map(|line| line.strip_prefix(field))?).ok()?;
            Some(u64::from_str_radix(mask.trim(), 16).ok()? >> (signal - 1) & 1 != 0)
        };
        (is_in(b"SigPnd:"), is_in(b"SigBlk:")) == (Some(true), Some(false))
    }
}

/// The id, and the name where the kernel tells it.
impl fmt::Display for ThreadId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut buffer = [0; 32];
        let file = Descriptor::open(format_args!("/proc/self/task/{}/comm", self.0));
        match file.and_then(|file| file.read_text(&mut buffer)) {
            Some(name) => write!(out, "{} ({})", self.0, name.trim_end()),
            None => write!(out, "{}", self.0),
        }
    }
}

/// The stack that a thread was born with.
#[derive(Clone, Copy, Default)]
pub struct HomeStack {
    /// For the main thread, only the part that is known to be mapped.
    known: Span,
    grows: bool,
}

impl HomeStack {
    /// The calling thread's. Calls `malloc`.
    pub fn current() -> Option<Self> {
        // pthreads reads /proc/self/maps to answer for the main thread, which is slow, and its
        // answer goes stale when the limit changes. The one thread of a forked child may have the
        // main thread's id without its stack.
        let top = (__libc_stack_end + 1).align_up(PAGE);
        let mut main = Self { known: Span::new(top - PAGE, top), grows: true };
        if ThreadId::current().is_first() && main.contains(Address::of(&top)) {
            return Some(main);
        }
        let known = with_own_attributes(|attributes| {
            let (mut low, mut len) = (ptr::null_mut(), 0);
            // SAFETY: the attributes are initialised.
            unsafe { libc::pthread_attr_getstack(attributes, &mut low, &mut len) };
            Span::sized(Address::of(low), len)
        })?;
        Some(if known.contains(__libc_stack_end) { main } else { Self { known, grows: false } })
    }

    pub fn top(&self) -> Address {
        self.known.end
    }

    /// The kernel keeps a gap below the main stack, so whatever is mapped without a break up to
    /// its top is part of it.
    pub fn contains(&mut self, address: Address) -> bool {
        if self.grows {
            self.known.start = pages::mapped_down_to(self.known.start, address);
        }
        self.known.contains(address)
    }

    pub fn whole(&mut self) -> Span {
        self.contains(Address::NULL);
        self.known
    }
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

fn with_own_attributes<T>(read: impl FnOnce(&libc::pthread_attr_t) -> T) -> Option<T> {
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

/// A thread that was cancelled inside `work` would take the locks that it holds to its grave.
pub fn without_cancellation<T>(work: impl FnOnce() -> T) -> T {
    let mut earlier = 0;
    // SAFETY: both calls get a valid state and a place for the earlier one.
    unsafe {
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut earlier);
        let result = work();
        pthread_setcancelstate(earlier, &mut earlier);
        result
    }
}

/// A thread of the library's own. It blocks every signal.
#[derive(Clone, Copy)]
pub struct Helper(libc::pthread_t);

impl Helper {
    /// Calls `malloc`.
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
