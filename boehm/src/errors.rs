//! Warnings, lack of memory, and mistakes that can't be survived.

use crate::output;
use crate::variable::variables;
use libc::{c_char, c_void};
use std::ffi::CStr;
use std::fmt::{self, Write};
use std::ptr;
use tidemark::embed::{Address, Error, Stat, Text};

/// A message for the abort function is cut short to fit in this many bytes.
const MESSAGE_BYTES: usize = 512;

type OutOfMemoryFn = unsafe extern "C" fn(size: usize) -> *mut c_void;
/// A warning function takes a format for `printf`, and the one word that the format may print.
type WarnFn = unsafe extern "C" fn(format: *const c_char, argument: usize);
/// An abort function takes a message, which is null if the program is about to `exit`.
type AbortFn = unsafe extern "C" fn(message: *const c_char);

variables! {
    extern GC_on_abort: Option<AbortFn> = Some(print_last_words)
        => GC_get_abort_func, GC_set_abort_func;
    extern GC_oom_fn: Option<OutOfMemoryFn> = Some(give_null) => GC_get_oom_fn, GC_set_oom_fn;
    static WARN: Option<WarnFn> = Some(print_warning) => GC_get_warn_proc, GC_set_warn_proc;
}

extern "C" fn give_null(_: usize) -> *mut c_void {
    ptr::null_mut()
}

unsafe extern "C" fn print_warning(format: *const c_char, argument: usize) {
    unsafe extern "C" {
        fn dprintf(descriptor: libc::c_int, format: *const c_char, ...) -> libc::c_int;
    }
    // SAFETY: the caller's format fits the argument.
    unsafe { dprintf(output::ERRORS.get(), format, argument) };
}

#[unsafe(no_mangle)]
extern "C" fn GC_ignore_warn_proc(_: *const c_char, _: usize) {}

#[cold]
pub fn report(message: fmt::Arguments<'_>) {
    Text::write_to(output::ERRORS.get(), message);
}

unsafe extern "C" fn print_last_words(message: *const c_char) {
    if !message.is_null() {
        // SAFETY: the caller gave a string.
        report(format_args!("{}", unsafe { CStr::from_ptr(message) }.to_string_lossy()));
    }
}

#[cold]
pub fn fatal(message: fmt::Arguments<'_>) -> ! {
    let mut text = Text::<MESSAGE_BYTES>::new();
    let _ = text.write_fmt(message);
    if let Some(tell) = GC_on_abort.get() {
        // SAFETY: the program gave the function, and the text ends with a NUL.
        unsafe { tell(text.ending_with(0).as_ptr().cast()) };
    }
    std::process::abort()
}

/// Tells of an allocation that has failed.
#[cold]
pub fn warn_of(error: Error) {
    match (error, WARN.get()) {
        // Programs filter warnings by the opening words.
        (Error::OutOfMemory, Some(warn)) => {
            let format = c"GC Warning: Out of Memory, with a heap of %lu MiB\n";
            // SAFETY: the program gave the function, and the format fits the argument.
            unsafe { warn(format.as_ptr(), Stat::HeapBytes.get() as usize >> 20) }
        }
        (Error::OutOfMemory, None) => {}
        (Error::Reentered, _) => {
            fatal(format_args!("allocation inside a callback, or under the allocation lock"))
        }
        (Error::Blocking, _) => {
            fatal(format_args!("allocation inside GC_do_blocking needs GC_call_with_gc_active"))
        }
        _ => fatal(format_args!("GC_realloc: {error}")),
    }
}

/// Tells of an object whose finalizer can never run, because the object leads back to itself.
#[cold]
pub fn warn_of_cycle(object: Address) {
    if let Some(warn) = WARN.get() {
        // Programs filter warnings by the opening words.
        let format =
            c"GC Warning: Finalization cycle involving %p, whose finalizer will never run\n";
        // SAFETY: the program gave the function, and the format fits the argument.
        unsafe { warn(format.as_ptr(), object.0) }
    }
}

/// What an allocation of `size` bytes returns when it has failed.
#[cold]
pub fn failed_allocation(error: Error, size: usize) -> *mut c_void {
    warn_of(error);
    // SAFETY: libc gives every thread an errno, and the program gave the handler.
    unsafe {
        *libc::__errno_location() = libc::ENOMEM;
        GC_oom_fn.get().map_or(ptr::null_mut(), |handle| handle(size))
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_abort_on_oom() -> ! {
    report(format_args!("out of memory"));
    if let Some(tell) = GC_on_abort.get() {
        // SAFETY: the program gave the function.
        unsafe { tell(ptr::null()) };
    }
    std::process::exit(libc::EXIT_FAILURE)
}
