//! Valgrind: finding out that it watches, and scanning without alarming it.

use crate::os::{Address, Span, WORD, environment};
use libc::{c_int, c_void, dl_phdr_info};
use std::ffi::CStr;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

const RUNNING_ON_VALGRIND: usize = 0x1001;
const CHANGE_ERROR_DISABLEMENT: usize = 0x1801;
const MAKE_MEMORY_DEFINED: usize = u32::from_be_bytes([b'M', b'C', 0, 2]) as usize;

unsafe extern "C" {
    safe fn tidemark_valgrind_request(request: &[usize; 6]) -> usize;
}

fn request(code: usize, first: usize, second: usize) -> usize {
    tidemark_valgrind_request(&[code, first, second, 0, 0, 0])
}

pub fn under_valgrind() -> bool {
    request(RUNNING_ON_VALGRIND, 0, 0) != 0
}

/// Whether the program runs under Memcheck. The answer goes by the library that Valgrind preloads
/// for each tool, because DHAT prints a warning for any request of Memcheck's. The first call may
/// take the loader's lock, so opening a region makes that call.
pub fn under_memcheck() -> bool {
    const UNKNOWN: u8 = 2;
    static ANSWER: AtomicU8 = AtomicU8::new(UNKNOWN);
    if ANSWER.load(Relaxed) == UNKNOWN {
        // A static executable loads no library, and any other may have cleared its environment.
        let named = || environment::with_variable(c"LD_PRELOAD", names_memcheck) == Some(true);
        ANSWER.store((under_valgrind() && (named() || memcheck_is_loaded())).into(), Relaxed);
    }
    ANSWER.load(Relaxed) != 0
}

fn names_memcheck(paths: &[u8]) -> bool {
    const LIBRARY: &[u8] = b"/vgpreload_memcheck-";
    paths.windows(LIBRARY.len()).any(|part| part == LIBRARY)
}

fn memcheck_is_loaded() -> bool {
    unsafe extern "C" fn matches(module: *mut dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
        // SAFETY: the loader passes a module, whose name is a string.
        names_memcheck(unsafe { CStr::from_ptr((*module).dlpi_name) }.to_bytes()).into()
    }
    // SAFETY: the callback needs no data.
    unsafe { libc::dl_iterate_phdr(Some(matches), std::ptr::null_mut()) != 0 }
}

/// Runs `work` with Valgrind's error reports turned off for this thread.
pub fn unreported<T>(work: impl FnOnce() -> T) -> T {
    request(CHANGE_ERROR_DISABLEMENT, 1, 0);
    let result = work();
    request(CHANGE_ERROR_DISABLEMENT, usize::MAX, 0);
    result
}

/// Fills `copy` with the words at `start`, and tells Memcheck that the copy is defined. The
/// program's own undefined bytes stay undefined.
///
/// # Safety
/// The words are aligned and readable.
pub unsafe fn copy_defined(start: Address, copy: &mut [Address]) {
    // The copy goes word by word, because the sanitizer checks the arguments of memcpy.
    unreported(|| {
        for (index, word) in copy.iter_mut().enumerate() {
            // SAFETY: the caller's promise.
            *word = unsafe { (start + index * WORD).load() };
        }
    });
    if under_memcheck() {
        request(MAKE_MEMORY_DEFINED, copy.as_mut_ptr() as usize, size_of_val(copy));
    }
}

/// # Safety
/// The word is aligned and readable.
pub unsafe fn load_defined(slot: Address) -> Address {
    let mut word = [Address::NULL];
    // SAFETY: the caller's promise.
    unsafe { copy_defined(slot, &mut word) };
    word[0]
}

/// Calls `visit` with the address and the value of each word, in a way that no checker reports.
///
/// # Safety
/// The span is readable.
pub unsafe fn for_each_word(span: Span, mut visit: impl FnMut(Address, Address)) {
    let mut copy = [Address::NULL; 32];
    for chunk in span.shrink_to(WORD).chunks(size_of_val(&copy)) {
        let copy = &mut copy[..chunk.len() / WORD];
        // SAFETY: the caller's promise.
        unsafe { copy_defined(chunk.start, copy) };
        chunk.words().zip(copy).for_each(|(slot, word)| visit(slot, *word));
    }
}
