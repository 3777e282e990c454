//! Valgrind and AddressSanitizer: finding out that they watch, and scanning without alarming them.

use super::{Address, Span, WORD};

const RUNNING_ON_VALGRIND: usize = 0x1001;
const CHANGE_ERROR_DISABLEMENT: usize = 0x1801;
const MAKE_MEMORY_DEFINED: usize = u32::from_be_bytes([b'M', b'C', 0, 2]) as usize;

#[repr(C)]
struct Sanitizer {
    current_fake_stack: Option<extern "C" fn() -> FakeStack>,
    fake_frame:
        Option<unsafe extern "C" fn(FakeStack, Address, *mut Address, *mut Address) -> Address>,
}

unsafe extern "C" {
    safe fn tidemark_valgrind_request(request: &[usize; 6]) -> usize;
    safe static tidemark_sanitizer: Sanitizer;
}

fn request(code: usize, first: usize, second: usize) -> usize {
    tidemark_valgrind_request(&[code, first, second, 0, 0, 0])
}

pub fn under_valgrind() -> bool {
    request(RUNNING_ON_VALGRIND, 0, 0) != 0
}

/// Valgrind's other tools leave Memcheck's requests unanswered.
pub fn under_memcheck() -> bool {
    request(MAKE_MEMORY_DEFINED, 0, 0) != 0
}

pub fn under_address_sanitizer() -> bool {
    tidemark_sanitizer.current_fake_stack.is_some()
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
    // Word by word, because the sanitizer checks the arguments of memcpy.
    unreported(|| {
        for (index, word) in copy.iter_mut().enumerate() {
            // SAFETY: the caller's promise.
            *word = unsafe { (start + index * WORD).load() };
        }
    });
    request(MAKE_MEMORY_DEFINED, copy.as_mut_ptr() as usize, size_of_val(copy));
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

/// Where AddressSanitizer keeps a thread's locals in order to catch their use after a return.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub struct FakeStack(Address);

impl FakeStack {
    #[inline]
    pub fn current() -> Self {
        tidemark_sanitizer.current_fake_stack.map_or(Self::default(), |current| current())
    }

    pub fn exists(self) -> bool {
        !self.0.is_null()
    }

    /// The live frame that `word` points into.
    ///
    /// # Safety
    /// The fake stack's thread still runs.
    pub unsafe fn frame_at(self, word: Address) -> Option<Span> {
        let (find, mut frame) = (tidemark_sanitizer.fake_frame?, Span::default());
        // SAFETY: the caller's promise.
        let found = unsafe { find(self, word, &mut frame.start, &mut frame.end) };
        (!found.is_null()).then_some(frame)
    }
}
