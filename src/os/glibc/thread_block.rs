//! Where glibc keeps a thread's thread-local variables and `pthread_setspecific` values.
//!
//! No interface tells where another thread has them, so their places are read from the thread's
//! control block:
//!
//! ```text
//! [ static thread-locals ][ self | vector | ... | first 32 keys | key table | ... result ... ]
//!                         ^ FS
//! ```
//!
//! The vector has a slot for each module's thread-locals, which libraries opened later get from
//! `malloc`. If such a library uses the initial-exec model or descriptors, it may get spare room
//! among the static thread-locals instead, and no slot. The key table points at groups of 32 keys.
//! Its first pointer leads to the group just before the table, and so gives away where the table
//! is.
//!
//! All this is checked once, against what the public interfaces say of the calling thread.

use crate::os::{Address, KIB, PAGE, Span, WORD, checkers, loader, pages};
use std::sync::OnceLock;

const KEY_GROUP: usize = 32 * 2 * WORD;
const KEY_TABLE: usize = 32 * WORD;
/// The key table starts within this many bytes of the control block's start.
const KEY_TABLE_SEARCH: usize = 2048;
/// The thread's result is among this many words after the key table.
pub const RESULT_WORDS: usize = 6;
const VECTOR_SLOT: usize = 2 * WORD;
/// glibc makes no vector with fewer slots than this. A smaller length is `free`'s doing, in the
/// midst of a resize.
const SHORTEST_VECTOR: usize = 14;
/// This many bytes are well over glibc's spare room for static thread-locals, unless a tunable has
/// enlarged that room.
const SPARE_ROOM: usize = 8 * KIB;

/// How many bytes of static thread-locals lie below a control block.
#[derive(Clone, Copy)]
enum StaticSize {
    Exact(usize),
    /// Only an upper bound is known. Before glibc 2.34 the control block's own size is a secret,
    /// and a fully static program can ask for nothing.
    AtMost(usize),
}

#[derive(Clone, Copy)]
struct Layout {
    static_size: StaticSize,
    key_table: usize,
}

/// The layout of control blocks, which is `None` if they aren't as the top of this file describes.
static LAYOUT: OnceLock<Option<Layout>> = OnceLock::new();

/// Learns the layout of control blocks. That uses [`loader::symbol`], so the heap's lock must not
/// be held.
pub fn learn_layout() {
    if LAYOUT.get().is_none() {
        let _ = LAYOUT.set(Layout::of(ThreadBlock::current()));
    }
}

/// Whether the layout of control blocks has been learnt. If it hasn't, no thread's variables can be
/// found.
pub fn is_layout_known() -> bool {
    layout().is_some()
}

fn layout() -> Option<Layout> {
    *LAYOUT.get()?
}

impl Layout {
    fn of(own: ThreadBlock) -> Option<Self> {
        let is_table = |&slot: &Address| peek(slot) == slot - KEY_GROUP;
        let mut table = None;
        pages::for_each_readable(Span::sized(own.0, KEY_TABLE_SEARCH), |part| {
            table = table.or_else(|| part.words().find(is_table));
        });
        let key_table = table? - own.0;
        let layout = Self { static_size: static_size(own, key_table + KEY_TABLE), key_table };
        (peek(own.0) == own.0 && layout.finds_locals(own) && layout.finds_keys(own))
            .then_some(layout)
    }

    fn finds_locals(self, own: ThreadBlock) -> bool {
        let (StaticSize::Exact(size) | StaticSize::AtMost(size)) = self.static_size;
        let mut agrees = own.0 - errno_address() <= size;
        loader::for_each_module(|module| {
            if let (Some((number, _)), Some(start)) = (module.thread_locals(), module.own_locals())
            {
                agrees &= own.slot_of(number) == Some(start);
            }
        });
        agrees
    }

    fn finds_keys(self, own: ThreadBlock) -> bool {
        let (mut key, mut found) = (0, false);
        let probe = Address::of(&key);
        // SAFETY: the key is ours until it is deleted, and the groups have been probed.
        unsafe {
            if libc::pthread_key_create(&mut key, None) != 0 {
                return true;
            }
            let stored = libc::pthread_setspecific(key, probe.as_ptr()) == 0;
            for_each_key_group(own.0 + self.key_table, |group| {
                checkers::for_each_word(group, |_, word| found |= word == probe)
            });
            libc::pthread_setspecific(key, std::ptr::null());
            libc::pthread_key_delete(key);
            found || !stored
        }
    }
}

/// The address of the calling thread's `errno`, which is one of the C library's own static
/// thread-locals.
fn errno_address() -> Address {
    // SAFETY: the call has no arguments.
    Address::of(unsafe { libc::__errno_location() })
}

/// Finds out how many bytes of static thread-locals a thread has. The control block is known to
/// have at least `least_block` bytes.
fn static_size(own: ThreadBlock, least_block: usize) -> StaticSize {
    // SAFETY: these are the types that glibc gives the two symbols for debuggers and sanitizers.
    let (with_block, block) = unsafe {
        let with_block = loader::symbol(c"_dl_get_tls_static_info").map(|ask| {
            let ask: extern "C" fn(&mut usize, &mut usize) = std::mem::transmute(ask);
            let (mut size, mut alignment) = (0, 0);
            ask(&mut size, &mut alignment);
            size
        });
        let block = loader::symbol(c"_thread_db_sizeof_pthread");
        (with_block, block.map(|size| *size.as_ptr::<u32>() as usize))
    };
    match (with_block, block.filter(|&block| block >= least_block)) {
        (Some(all), Some(block)) if all > block => StaticSize::Exact(all - block),
        (Some(all), _) if all > least_block => StaticSize::AtMost(all - least_block),
        _ => {
            // The thread-locals of the modules that came at the start lie in one piece, and the
            // spare room follows.
            let mut sum = own.0 - errno_address();
            loader::for_each_module(|it| sum += it.thread_locals().map_or(0, |(_, size)| size));
            StaticSize::AtMost(sum + SPARE_ROOM)
        }
    }
}

fn for_each_key_group(table: Address, mut visit: impl FnMut(Span)) {
    for group in Span::sized(table, KEY_TABLE).words().map(peek).filter(|it| !it.is_null()) {
        // The first group lies in the control block itself.
        match Span::sized(group, KEY_GROUP) {
            first if first.end == table => visit(first),
            later => pages::for_each_readable(later, &mut visit),
        }
    }
}

/// Reads a word that is known to be mapped.
fn peek(slot: Address) -> Address {
    // SAFETY: callers pass a word of a live control block, or one that they have probed.
    unsafe { checkers::load_defined(slot) }
}

/// The control block of a thread that hasn't ended.
#[derive(Clone, Copy, Default)]
pub struct ThreadBlock(Address);

impl ThreadBlock {
    pub fn current() -> Self {
        // SAFETY: the call has no arguments. In glibc its result is the control block's address.
        Self(Address(unsafe { libc::pthread_self() } as usize))
    }

    pub fn address(self) -> Address {
        self.0
    }

    /// Returns a span that holds all the static thread-locals. Unless it is
    /// [exact](Self::exact_static_locals), it may reach into the stack or beyond the mapping.
    pub(in crate::os) fn static_locals(self) -> Span {
        let size = layout().map_or(StaticSize::Exact(0), |layout| layout.static_size);
        let (StaticSize::Exact(size) | StaticSize::AtMost(size)) = size;
        Span::new(self.0 - size, self.0)
    }

    pub fn exact_static_locals(self) -> Option<Span> {
        matches!(layout()?.static_size, StaticSize::Exact(_)).then(|| self.static_locals())
    }

    /// Visits the static thread-locals and the `pthread_setspecific` values.
    pub fn for_each_fixed_part(self, mut visit: impl FnMut(Span)) {
        match self.exact_static_locals() {
            Some(locals) => visit(locals),
            None => pages::for_each_readable(self.static_locals(), &mut visit),
        }
        if let Some(layout) = layout() {
            for_each_key_group(self.0 + layout.key_table, visit);
        }
    }

    /// Where the thread's vector says that a module's thread-locals start. A slot may be left over
    /// from a module that has been closed, so nothing is read unprobed.
    fn slot_of(self, module: usize) -> Option<Address> {
        let vector = peek(self.0 + WORD);
        let (length, slot) = (vector - VECTOR_SLOT, vector + module * VECTOR_SLOT);
        let read = |word| pages::is_readable(word).then(|| peek(word));
        if (SHORTEST_VECTOR..module).contains(&read(length)?.0) {
            return None;
        }
        let on_same_page = slot.align_down(PAGE) == length.align_down(PAGE);
        on_same_page
            .then(|| peek(slot))
            .or_else(|| read(slot))
            .filter(|start| !start.is_null() && start.0 != usize::MAX)
    }

    /// Visits the thread's variables of a module, unless they are among the static ones.
    pub fn dynamic_locals(self, module: usize, size: usize, visit: impl FnMut(Span)) {
        if let Some(locals) = self.slot_of(module).map(|start| Span::sized(start, size))
            && locals.intersect(self.static_locals()) != locals
        {
            pages::for_each_readable(locals, visit);
        }
    }

    /// The words around the value that the thread returned or gave to `pthread_exit`.
    pub fn result_words(self) -> [Address; RESULT_WORDS] {
        let first = layout().map(|layout| self.0 + layout.key_table + KEY_TABLE);
        std::array::from_fn(|index| first.map_or(Address::NULL, |first| peek(first + index * WORD)))
    }
}
