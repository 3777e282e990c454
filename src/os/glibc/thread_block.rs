//! Where glibc keeps a thread's thread-local variables and `pthread_setspecific` values.
//!
//! No interface tells this for another thread, so it is read from the thread's control block:
//!
//! ```text
//! [ static thread-locals ][ self | vector | ... | first 32 keys | key table | ... result ... ]
//!                         ^ FS
//! ```
//!
//! The vector has a slot for each module's thread-locals, which libraries opened later get from
//! `malloc`. The key table points at groups of 32 keys, and its first pointer, to the group just
//! before it, gives away where it is.

use crate::os::{Address, Span, WORD, checkers, loader, pages};
use std::sync::OnceLock;

const KEY_GROUP: usize = 32 * 2 * WORD;
const KEY_TABLE: usize = 32 * WORD;
/// The key table starts within this many bytes of the control block's start.
const KEY_TABLE_SEARCH: usize = 2048;
/// The thread's result is among this many words after the key table.
pub const RESULT_WORDS: usize = 6;
const VECTOR_SLOT: usize = 2 * WORD;

#[derive(Clone, Copy)]
struct Layout {
    /// Zero if glibc won't tell, as in a fully static program. The vector then serves alone.
    static_locals: usize,
    key_table: Option<usize>,
}

static LAYOUT: OnceLock<Layout> = OnceLock::new();

/// Learns the layout. It uses [`loader::symbol`], so the heap's lock must not be held.
pub fn learn_layout() {
    if LAYOUT.get().is_none() {
        let static_locals = static_locals_size().unwrap_or(0);
        let _ = LAYOUT.set(Layout { static_locals, key_table: key_table_offset() });
    }
}

fn static_locals_size() -> Option<usize> {
    let ask = loader::symbol(c"_dl_get_tls_static_info")?;
    let block_size = loader::symbol(c"_thread_db_sizeof_pthread")?;
    let (mut size, mut alignment) = (0usize, 0usize);
    // SAFETY: these are the types that glibc gives the two symbols for debuggers and sanitizers.
    unsafe {
        let ask: extern "C" fn(&mut usize, &mut usize) = std::mem::transmute(ask);
        ask(&mut size, &mut alignment);
        size.checked_sub(*block_size.as_ptr::<u32>() as usize)
    }
}

fn key_table_offset() -> Option<usize> {
    let block = ThreadBlock::current().0;
    let mut slots = Span::sized(block, KEY_TABLE_SEARCH).words();
    slots.find(|&slot| peek(slot) == slot - KEY_GROUP).map(|table| table - block)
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

    fn key_table(self) -> Option<Span> {
        Some(Span::sized(self.0 + LAYOUT.get()?.key_table?, KEY_TABLE))
    }

    pub fn static_locals(self) -> Span {
        Span::new(self.0 - LAYOUT.get().map_or(0, |layout| layout.static_locals), self.0)
    }

    /// Visits the thread's variables of a module, unless they are among the static ones. A slot
    /// may be left over from a module that has been closed, so nothing is read unprobed.
    pub fn dynamic_locals(self, module: usize, size: usize, visit: impl FnMut(Span)) {
        let vector = peek(self.0 + WORD);
        let (length, slot) = (vector - VECTOR_SLOT, vector + module * VECTOR_SLOT);
        if !pages::is_readable(length) || module > peek(length).0 || !pages::is_readable(slot) {
            return;
        }
        let start = peek(slot);
        let absent = start.is_null() || start.0 == usize::MAX;
        if !absent && !self.static_locals().contains(start) {
            pages::for_each_readable(Span::sized(start, size), visit);
        }
    }

    pub fn specific_values(self, mut visit: impl FnMut(Span)) {
        for group in self.key_table().unwrap_or_default().words().map(peek) {
            if !group.is_null() {
                pages::for_each_readable(Span::sized(group, KEY_GROUP), &mut visit);
            }
        }
    }

    /// The words around the value that the thread returned or gave to `pthread_exit`.
    pub fn result_words(self) -> [Address; RESULT_WORDS] {
        let word = |index| self.key_table().map(|table| peek(table.end + index * WORD));
        std::array::from_fn(|index| word(index).unwrap_or_default())
    }
}
