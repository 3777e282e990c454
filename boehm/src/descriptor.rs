//! Mark descriptors: one word that says where an object's pointers are. Its two low bits tell
//! whether the rest is a length, a bitmap, a mark procedure, or the way to another descriptor.

use crate::WORD;
use crate::errors::fatal;
use crate::sizes::whole_size;
use crate::start::GC_parallel;
use crate::variable::Variable;
use libc::{c_uint, c_void};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tidemark::embed::{Address, Scan, Span, Visitor};

const TAG_BITS: u32 = 2;
const TAG_MASK: usize = (1 << TAG_BITS) - 1;
const LENGTH: usize = 0;
const BITMAP: usize = 1;
const PROCEDURE: usize = 2;

const BITS: usize = usize::BITS as usize;
/// How many words a descriptor's own bitmap can cover.
const SHORT_BITMAP: usize = BITS - TAG_BITS as usize;
/// A descriptor that leads into a class holds the negated sum of the offset there and this bias.
const CLASS_BIAS: usize = 16;

const PROCEDURE_BITS: u32 = 6;
const PROCEDURES: usize = 1 << PROCEDURE_BITS;
/// `GC_new_proc` gives out no lower number.
const RESERVED_PROCEDURES: usize = 8;
/// This reserved procedure number stands for a [`LongBitmap`], whose address is the environment.
const LONG_BITMAP: usize = RESERVED_PROCEDURES - 1;

/// A procedure treats the mark stack's top and limit as opaque and hands them back to
/// `GC_mark_and_push`. So the "top" can be the core's visitor.
pub type MarkProcedure = for<'a> unsafe extern "C" fn(
    object: *mut c_void,
    top: *mut Visitor<'a>,
    limit: *mut Visitor<'a>,
    environment: usize,
) -> *mut Visitor<'a>;

static TABLE: [Variable<Option<MarkProcedure>>; PROCEDURES] = [const { Variable::new(None) }; _];

/// This mutex is held around each call of a mark procedure while the program hasn't started threads
/// or markers, because such a program expects its procedures to run one at a time. They run only in
/// a pause, and no stopped thread holds the mutex.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

/// The numbers of the words that may be pointers. A long bitmap is never freed.
struct LongBitmap(Vec<usize>);

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub struct Descriptor(pub usize);

impl Descriptor {
    /// Describes an object whose pointers are in the words with these numbers, which ascend.
    fn of_words(words: Vec<usize>) -> Self {
        if words.last().is_none_or(|&last| last < SHORT_BITMAP) {
            return Self(words.iter().fold(BITMAP, |bits, word| bits | 1 << (BITS - 1 - word)));
        }
        let bitmap = Address::of(Box::leak(Box::new(LongBitmap(words))));
        Self((bitmap.0 << PROCEDURE_BITS | LONG_BITMAP) << TAG_BITS | PROCEDURE)
    }

    /// Makes a descriptor that leads to another, which lies `offset` bytes from where an object's
    /// first word points.
    pub fn in_class(offset: usize) -> Self {
        Self((offset + CLASS_BIAS).wrapping_neg() | TAG_MASK)
    }

    /// How the core has to treat a kind with this descriptor. With `plus_size`, each object's size
    /// is added to the descriptor.
    pub fn scan(self, plus_size: bool) -> Scan {
        match self.0 & TAG_MASK {
            LENGTH if self.0 == 0 && plus_size => Scan::Words,
            LENGTH if self.0 == 0 => Scan::Nothing,
            LENGTH | BITMAP => Scan::Traced,
            PROCEDURE if (self.0 >> TAG_BITS) % PROCEDURES == LONG_BITMAP => Scan::Traced,
            _ => Scan::TracedExternally,
        }
    }

    /// Adds the size of an object, of which `size` bytes are usable, to the descriptor. A length
    /// covers a last, partial word too. An offset counts back from the last whole word of
    /// `GC_size`, as the program does.
    pub fn plus_size(self, size: usize) -> Self {
        let size = whole_size(size);
        let words = if self.0 & TAG_MASK == LENGTH { size.div_ceil(WORD) } else { size / WORD };
        Self(self.0.wrapping_add(words * WORD))
    }

    /// Hands the visitor the pointers in `object`.
    ///
    /// # Safety
    /// The object is readable, and the program has vouched for this descriptor of it.
    pub unsafe fn trace(self, object: Span, visitor: &mut Visitor<'_>) {
        let object = Span::sized(object.start, whole_size(object.len()));
        let word_at = |offset: usize| {
            let inside = offset.saturating_add(WORD) <= object.len();
            // SAFETY: the word lies in the object.
            if inside { unsafe { (object.start + offset).load() } } else { Address::NULL }
        };
        let value = self.0 & !TAG_MASK;
        match self.0 & TAG_MASK {
            // SAFETY: the span is part of the object.
            LENGTH => unsafe {
                visitor.sink.words(Span::sized(object.start, value.min(object.len())))
            },
            BITMAP => {
                let mut bits = value.reverse_bits();
                while bits != 0 {
                    visitor.sink.pointer(word_at(bits.trailing_zeros() as usize * WORD));
                    bits &= bits - 1;
                }
            }
            PROCEDURE => {
                let (number, environment) =
                    ((value >> TAG_BITS) % PROCEDURES, value >> (TAG_BITS + PROCEDURE_BITS));
                if number == LONG_BITMAP {
                    // SAFETY: `of_words` made this descriptor, and leaked the bitmap.
                    let LongBitmap(words) = unsafe { &*Address(environment).as_ptr() };
                    words.iter().for_each(|word| visitor.sink.pointer(word_at(word * WORD)));
                } else if let Some(mark) = TABLE[number].get() {
                    let _turn = (GC_parallel.get() == 0).then(|| ONE_AT_A_TIME.lock());
                    let top = std::ptr::from_mut(visitor);
                    // SAFETY: the program registered the procedure for such objects.
                    unsafe { mark(object.start.as_ptr(), top, top.wrapping_add(1), environment) };
                }
            }
            // SAFETY: the caller's promise extends to the descriptor that this one leads to.
            _ if value as isize >= 0 => unsafe { Self(word_at(value).0).trace(object, visitor) },
            // A new object has no class yet.
            _ if word_at(0).is_null() => {}
            // SAFETY: the caller's promise extends to the object's class, and to the descriptor in
            // it.
            _ => unsafe { Self((word_at(0) - value - CLASS_BIAS).load().0).trace(object, visitor) },
        }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_make_descriptor(bitmap: *const usize, words: usize) -> Descriptor {
    // SAFETY: the caller's bitmap has that many bits.
    let is_set = |word: &usize| unsafe { bitmap.add(word / BITS).read() } >> (word % BITS) & 1 != 0;
    Descriptor::of_words((0..words).filter(is_set).collect())
}

/// Gives a mark procedure a number of the program's choice, and returns a descriptor that calls it.
pub fn set_procedure(number: usize, mark: Option<MarkProcedure>, environment: usize) -> Descriptor {
    let slot = TABLE.get(number).filter(|_| number != LONG_BITMAP);
    slot.unwrap_or_else(|| fatal(format_args!("a mark procedure can't have the number {number}")))
        .set(mark);
    Descriptor((environment << PROCEDURE_BITS | number) << TAG_BITS | PROCEDURE)
}

#[unsafe(no_mangle)]
extern "C" fn GC_new_proc(mark: Option<MarkProcedure>) -> c_uint {
    static NEXT: AtomicUsize = AtomicUsize::new(RESERVED_PROCEDURES);
    let number = NEXT.fetch_add(1, Relaxed);
    let slot = TABLE.get(number);
    slot.unwrap_or_else(|| fatal(format_args!("GC_new_proc: too many mark procedures"))).set(mark);
    number as c_uint
}

#[unsafe(no_mangle)]
extern "C" fn GC_new_proc_inner(mark: Option<MarkProcedure>) -> c_uint {
    GC_new_proc(mark)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn GC_mark_and_push<'a>(
    object: *mut c_void,
    top: *mut Visitor<'a>,
    _limit: *mut c_void,
    _source: *mut c_void,
) -> *mut Visitor<'a> {
    // SAFETY: the caller passes on what its mark procedure was given.
    unsafe { (*top).sink.pointer(Address::of(object)) };
    top
}
