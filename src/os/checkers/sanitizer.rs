//! AddressSanitizer: finding out that it watches, and the frames that it moves off the stack.

use crate::os::{Address, Span};

#[repr(C)]
struct Sanitizer {
    current_fake_stack: Option<extern "C" fn() -> FakeStack>,
    fake_frame:
        Option<unsafe extern "C" fn(FakeStack, Address, *mut Address, *mut Address) -> Address>,
}

unsafe extern "C" {
    safe static tidemark_sanitizer: Sanitizer;
}

pub fn under_address_sanitizer() -> bool {
    tidemark_sanitizer.current_fake_stack.is_some()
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
