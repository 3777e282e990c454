//! Finding the object that the program means by a pointer.

use crate::collector::{Error, with_index};
use crate::heap::{Heap, Index, Object};
use crate::os::Address;
use crate::threads::Thread;

/// The object that starts at `pointer`.
#[inline]
pub fn object_at(heap: &Heap, pointer: Address) -> Result<Object, Error> {
    let object = heap.index().cell_starting_at(pointer).map(|(object, _)| object);
    let is_unused = |it| Thread::current().is_some_and(|thread| thread.cache().holds_unused(it));
    object.filter(|&object| !is_unused(object)).map_or_else(|| search_for(heap, pointer), Ok)
}

#[inline(never)]
fn search_for(heap: &Heap, pointer: Address) -> Result<Object, Error> {
    let object = find(heap.index(), pointer, true).ok_or(Error::NoObject)?;
    if object.start() == pointer { Ok(object) } else { Err(Error::InteriorPointer) }
}

/// Like [`Index::find`], but it knows that a cell which this thread has claimed and not handed out
/// is no object. `cache_is_free` says that the thread's cache isn't being changed.
#[inline]
fn find(index: &Index, pointer: Address, cache_is_free: bool) -> Option<Object> {
    let own = Thread::current().filter(|_| cache_is_free);
    index
        .find(pointer)
        .filter(|&object| !own.is_some_and(|thread| thread.cache().holds_unused(object)))
}

/// Tells about the object that `pointer` points into. It works inside callbacks too.
#[inline]
pub fn describe<T>(pointer: Address, read: impl FnOnce(&Index, Object) -> T) -> Option<T> {
    let look =
        |own| with_index(|index| find(index, pointer, own).map(|object| read(index, object)))?;
    match Thread::current_on_fast_path() {
        Some(thread) if with_index(|index| index.blocks().is_some())? => {
            let cache_is_free = !thread.is_uninterrupted();
            thread.uninterrupted(|| look(cache_is_free))
        }
        _ => look(false),
    }
}
