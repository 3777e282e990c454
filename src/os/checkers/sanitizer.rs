//! AddressSanitizer: finding out that it watches, and the frames that it moves off the stack.

use crate::os::{Address, KIB, PAGE, Span, WORD, pages};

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

/// The shadow memory starts at this address, and has one byte for each word. Compilers put the
/// redzone values below into the shadow around a frame's variables.
const SHADOW_OFFSET: usize = 0x7fff_8000;
const LEFT_REDZONE: u8 = 0xf1;
const RIGHT_REDZONE: u8 = 0xf3;
/// The first word of a live frame.
const FRAME_MAGIC: Address = Address(0x41b5_8ab3);
const LARGEST_FAKE_FRAME: usize = 64 * KIB;
/// Stacks lie in this span, and so does every word within a frame's length of them. All of the span
/// has a shadow.
const SHADOWED: Span = Span { start: Address(0x1001_0000_0000), end: Address(0x7fff_fffe_0000) };

/// The live frame that `word` points into or just past, whichever fake stack the frame is on. The
/// program must be running under the sanitizer.
pub fn instrumented_frame_at(word: Address) -> Option<Span> {
    // SAFETY: the sanitizer has mapped the shadow of all these addresses.
    let shadow = |at: Address| unsafe { *Address(at.0 / WORD + SHADOW_OFFSET).as_ptr::<u8>() };
    // These values stand for variables, the gaps between them, and what is out of scope or poisoned
    // by hand.
    let is_inner = |at: &Address| matches!(shadow(*at), 0..=7 | 0xf2 | 0xf7 | 0xf8 | 0xfc);
    let is = |redzone: u8| move |at: &Address| shadow(*at) == redzone;
    let steps = || (0..LARGEST_FAKE_FRAME).step_by(WORD);
    let down = |from: Address| steps().map(move |distance| from - distance);
    let up = |from: Address| steps().map(move |distance| from + distance);

    let word = Some(word.align_down(WORD)).filter(|&word| SHADOWED.contains(word))?;
    let inside = if is(LEFT_REDZONE)(&word) { word } else { word - WORD };
    let left = down(inside).skip_while(is(RIGHT_REDZONE)).find(|at| !is_inner(at))?;
    let start = down(left).take_while(is(LEFT_REDZONE)).last()?;
    let end = up(start).skip_while(is(LEFT_REDZONE)).find(|at| !is_inner(at))?;
    // A stack that has been unmapped leaves its shadow behind.
    let frame = Span::new(start, end);
    let readable = frame.widen_to(PAGE).chunks(PAGE).all(|page| pages::is_readable(page.start));
    // SAFETY: the frame has just been probed.
    (readable && unsafe { start.load() } == FRAME_MAGIC).then_some(frame)
}
