//! The lock on the loader's list of modules, which every pause needs.
//!
//! glibc's `fork` neither takes nor resets the lock, so a child inherits it locked if another
//! thread is in `dlopen`, `dlclose` or `dl_iterate_phdr`. The lock has no symbol of its own. It is
//! the recursive mutex in `_rtld_global` whose count goes up with each nested `dl_iterate_phdr`.

use crate::os::{Address, Span, ThreadId, loader};
use libc::pthread_mutex_t;
use std::sync::OnceLock;

/// The start of a `pthread_mutex_t`.
#[derive(Clone, Copy)]
#[repr(C)]
struct MutexHead {
    state: i32,
    count: u32,
    owner: i32,
}

/// The address of the loader's lock, which is `None` in a fully static program.
static FOUND: OnceLock<Option<Address>> = OnceLock::new();

/// Looks for the loader's lock. The search uses [`loader::symbol`], so the heap's lock must not be
/// held.
pub fn find() {
    if FOUND.get().is_none() {
        let _ = FOUND.set(loader::symbol(c"_rtld_global").and_then(search_from));
    }
}

fn search_from(start: Address) -> Option<Address> {
    let mut end = start;
    loader::for_each_module(|module| {
        end = module.writable_data().find(|data| data.contains(start)).map_or(end, |data| data.end);
    });
    let (own_id, places) = (ThreadId::current().0, Span::new(start, end - size_of::<MutexHead>()));
    // SAFETY: every place lies in the loader's own data.
    let read = |place: Address| unsafe { place.as_ptr::<MutexHead>().read_volatile() };
    loader::while_locked(|| {
        places.words().filter(|&place| read(place).owner == own_id).find(|&place| {
            let count = read(place).count;
            loader::while_locked(|| read(place).count) == count.wrapping_add(1)
        })
    })
}

/// Frees the lock if the child of a `fork` has inherited it locked. Holding it across the `fork`
/// would be simpler, but would hang any earlier `pthread_atfork` handler that uses the loader.
pub fn recover_in_child() {
    let Some(&Some(mutex)) = FOUND.get() else { return };
    // SAFETY: the lock is a recursive mutex, and nobody can be using it while its holder is gone.
    unsafe {
        let head = mutex.as_ptr::<MutexHead>().read_volatile();
        if head.state != 0 && ThreadId(head.owner).is_gone() {
            mutex.as_ptr::<pthread_mutex_t>().write(libc::PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP);
            loader::forget_half_closed_module();
        }
    }
}
