//! Kinds of object: how one is scanned, and what happens when it dies. Every entry holds objects
//! of one kind. A type that a program registers is a kind like the built-in ones.

use super::Visitor;
use crate::os::{Address, Lock, OutOfMemory, PAGE, Span, memory};
use std::ffi::c_void;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

pub type TraceFn = unsafe extern "C" fn(object: *mut c_void, visitor: *mut Visitor<'_>);
pub type DropFn = unsafe extern "C" fn(object: *mut c_void);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scan {
    Nothing,
    /// Every aligned word may be a pointer.
    Words,
    /// `trace` finds the pointers, and reads only the object.
    Traced,
    /// `trace` may read memory outside the heap, where writes aren't tracked. So `trace` runs in
    /// every collection, and only while threads are stopped.
    TracedExternally,
}

#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static [u8],
    pub scan: Scan,
    pub trace: Option<TraceFn>,
    pub drop: Option<DropFn>,
    /// A word that `trace` can read from its visitor.
    pub context: usize,
    pub zeroed: bool,
    /// The kind's objects are roots until they are freed by hand.
    pub uncollectable: bool,
    /// The kind's objects end in bytes of an embedder's, which serve as the spare byte.
    pub has_trailer: bool,
}

impl Kind {
    pub const fn new(name: &'static [u8], scan: Scan) -> Self {
        let zeroed = !matches!(scan, Scan::Nothing);
        let (uncollectable, has_trailer) = (false, false);
        Self { name, scan, trace: None, drop: None, context: 0, zeroed, uncollectable, has_trailer }
    }

    /// Whether every pause has to look at the kind's objects.
    #[inline]
    pub fn is_revisited(&self) -> bool {
        self.uncollectable || self.scan == Scan::TracedExternally
    }
}

/// Which objects get a spare byte, so that a pointer one past their end still points into them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Padding {
    /// Atomic objects get a spare byte, and so do others over 64 bytes. Smaller ones are mostly
    /// records, which nobody walks to the end, and a spare byte would often cost them a half or a
    /// third more.
    Auto,
    All,
    None,
}

impl Padding {
    /// The smallest size that is padded.
    pub fn starts_at(self, kind: KindId) -> usize {
        match self {
            _ if kind.get().has_trailer => usize::MAX,
            Self::Auto if kind.get().zeroed => 65,
            Self::Auto | Self::All => 0,
            Self::None => usize::MAX,
        }
    }
}

/// The number of a built-in or registered kind. There is no way to make an id that names no kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct KindId(u16);

static BUILT_IN: [Kind; 4] = [
    Kind::new(b"object", Scan::Words),
    Kind::new(b"atomic", Scan::Nothing),
    Kind { uncollectable: true, ..Kind::new(b"uncollectable", Scan::Words) },
    Kind { zeroed: true, ..Kind::new(b"weak", Scan::Nothing) },
];

const MOST_KINDS: usize = u16::MAX as usize;

/// The table of registered kinds. It is mapped once, with room for every kind, so that markers can
/// read it while it fills.
static REGISTERED: AtomicPtr<Kind> = AtomicPtr::new(std::ptr::null_mut());
static COUNT: AtomicUsize = AtomicUsize::new(BUILT_IN.len());
/// What is left of the latest page of names. Kinds last for the process, so they avoid `malloc`,
/// where a leak checker would find them. The lock also orders registrations.
static NAME_SPACE: Lock<Span> = Lock::new(Span { start: Address::NULL, end: Address::NULL });

impl KindId {
    pub const PLAIN: Self = Self(0);
    pub const ATOMIC: Self = Self(1);
    pub const UNCOLLECTABLE: Self = Self(2);
    /// The kind of weak references and ephemerons. The collector reaches them through a table, not
    /// by a scan.
    pub const WEAK: Self = Self(3);

    /// Registers `kind` under a copy of `name`.
    pub fn register(name: &[u8], kind: Kind) -> Result<Self, OutOfMemory> {
        let mut space = NAME_SPACE.lock();
        let number = COUNT.load(Relaxed);
        if number == MOST_KINDS {
            return Err(OutOfMemory);
        }
        if REGISTERED.load(Relaxed).is_null() {
            let table = memory::map(MOST_KINDS * size_of::<Kind>())?;
            memory::prefer_huge_pages(table, false);
            REGISTERED.store(table.start.as_ptr(), Relaxed);
        }
        if space.len() <= name.len() {
            *space = memory::map((name.len() + 1).next_multiple_of(PAGE))?;
        }
        // SAFETY: the name's place and the kind's slot are mapped for good, and not yet in use.
        unsafe {
            let copy = std::slice::from_raw_parts_mut(space.start.as_ptr(), name.len());
            copy.copy_from_slice(name);
            REGISTERED.load(Relaxed).add(number).write(Kind { name: copy, ..kind });
        }
        space.start = space.start + name.len();
        COUNT.store(number + 1, Release);
        Ok(Self(number as u16))
    }

    /// The registered kind with this number.
    #[inline]
    pub fn registered(number: usize) -> Option<Self> {
        (BUILT_IN.len()..COUNT.load(Acquire)).contains(&number).then_some(Self(number as u16))
    }

    #[inline]
    pub fn number(self) -> usize {
        self.0.into()
    }

    #[inline]
    pub fn get(self) -> &'static Kind {
        // SAFETY: an id beyond the built-in ones comes from `register`, which filled its slot.
        let registered = || unsafe { &*REGISTERED.load(Relaxed).add(self.number()) };
        BUILT_IN.get(self.number()).unwrap_or_else(registered)
    }
}
