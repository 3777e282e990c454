//! Debug objects: where each was made, and whether the program has written past its end.
//!
//! A debug object starts at its base like any other, so finalizers, links and mark procedures need
//! no translation. Its record is in a table, where no overrun can reach it. After the program's
//! bytes comes a guard: a pattern, and in the last whole word a seal, from which `GC_size` gets the
//! size without the lock.
//!
//! Invariant: an object has a record and a guard from [`adopt`] until it is freed, resized or found
//! dead. Then the guard is cleared, so that the cell's next object doesn't inherit the seal.

use crate::errors::report;
use crate::variable::Variable;
use crate::{WORD, lock};
use libc::c_int;
use std::collections::BTreeMap;
use std::ffi::CStr;
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use tidemark::embed::{Address, Heap, KindId, Object, Scan, object_at, under_memcheck};

/// A guard takes this many bytes: the seal, a word for its alignment, and at least a word of the
/// pattern.
const GUARD_BYTES: usize = 3 * WORD;
/// A guard is filled with this byte. Neither the pattern nor a seal can be taken for a pointer.
const PATTERN: u8 = 0xA7;
const SEAL_KEY: usize = 0xD6E8_FEB8_6659_FD93;

/// A place in the program's source. The file is null, or a string that lasts.
#[derive(Clone, Copy)]
pub struct Site {
    pub file: Address,
    pub line: c_int,
}

impl Site {
    pub const UNKNOWN: Self = Self { file: Address::NULL, line: 0 };
}

impl fmt::Display for Site {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.file.is_null() {
            return write!(out, "an unknown place");
        }
        // SAFETY: the type's rule.
        let file = unsafe { CStr::from_ptr(self.file.as_ptr()) };
        write!(out, "{}:{}", file.to_string_lossy(), self.line)
    }
}

#[derive(Clone, Copy)]
pub struct Record {
    pub site: Site,
    /// The size that the program asked for.
    pub size: usize,
    /// The offset of the seal, if there is a guard.
    seal_at: Option<usize>,
}

impl Record {
    /// The bytes of the pattern, and the seal.
    ///
    /// # Safety
    /// This is the record of `object`, which hasn't been swept.
    unsafe fn guard<'a>(&self, object: Address) -> Option<(&'a mut [u8], &'a mut usize)> {
        let at = self.seal_at?;
        // SAFETY: both lie in the object, beyond the program's bytes.
        unsafe {
            let pattern =
                std::slice::from_raw_parts_mut((object + self.size).as_ptr(), at - self.size);
            Some((pattern, &mut *(object + at).as_ptr()))
        }
    }

    /// Reports damage to the guard and mends it, so that it is reported once. Clears the guard if
    /// the object is at its end. Returns whether there was damage.
    ///
    /// # Safety
    /// As for [`Record::guard`].
    unsafe fn check(&self, object: Address, is_ending: bool) -> bool {
        // SAFETY: the caller's promise.
        let Some((pattern, seal)) = (unsafe { self.guard(object) }) else { return false };
        let damage = pattern.iter().position(|&byte| byte != PATTERN);
        let damage = damage.or((*seal != sealed(object, self.size)).then_some(pattern.len()));
        if let Some(offset) = damage {
            let Self { site, size, .. } = *self;
            report(format_args!(
                "overwritten at offset {}: {object:?}, {size} bytes from {site}",
                size + offset
            ));
        }
        if is_ending {
            pattern.fill(0);
            *seal = 0;
        } else if damage.is_some() {
            pattern.fill(PATTERN);
            *seal = sealed(object, self.size);
        }
        damage.is_some()
    }
}

static IN_USE: Variable<bool> = Variable::new(false);
/// The records of debug objects, keyed by inverted address, which keeps nothing alive. The mutex is
/// taken only under the heap's lock, so `fork` never finds it held.
static RECORDS: Mutex<BTreeMap<usize, Record>> = Mutex::new(BTreeMap::new());

fn records() -> MutexGuard<'static, BTreeMap<usize, Record>> {
    RECORDS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Turns a size into a seal, and back.
fn sealed(object: Address, word: usize) -> usize {
    word ^ object.0.rotate_left(16) & !(0xFF << 56) ^ SEAL_KEY
}

fn last_word(usable: usize) -> Option<usize> {
    (usable / WORD * WORD).checked_sub(WORD)
}

/// Whether debug objects of this kind get a guard. A kind with a layout gets none, because it may
/// give its last word a meaning. Under Memcheck no kind does, because Memcheck sees more without a
/// guard.
fn is_guarded(kind: KindId) -> bool {
    matches!(kind.get().scan, Scan::Words | Scan::Nothing) && !under_memcheck()
}

/// Whether the program has ever made a debug object.
#[inline(always)]
pub fn are_in_use() -> bool {
    IN_USE.get()
}

/// What to allocate for a debug object of `size` bytes.
pub fn room_for(kind: KindId, size: usize) -> usize {
    if is_guarded(kind) { size.saturating_add(GUARD_BYTES) } else { size }
}

/// Makes a debug object of a new one, which has [`room_for`] its size. Null is ignored.
pub fn adopt(object: Address, size: usize, site: Site) {
    lock::with_heap(|heap| {
        let Ok(found) = object_at(heap, object) else { return };
        let seal_at = last_word(heap.index().usable_size(found))
            .filter(|&at| at > size && is_guarded(found.entry().kind));
        let record = Record { site, size, seal_at };
        // SAFETY: the record was made for this object.
        if let Some((pattern, seal)) = unsafe { record.guard(object) } {
            pattern.fill(PATTERN);
            *seal = sealed(object, size);
        }
        IN_USE.set(true);
        records().insert(!object.0, record);
    });
}

/// Checks a debug object and makes it an ordinary one. Returns nothing for any other address.
#[cold]
pub fn release(object: Address) -> Option<Record> {
    if object.is_null() {
        return None;
    }
    lock::with(|_| {
        let mut records = records();
        let record = records.remove(&!object.0)?;
        // SAFETY: by the invariant, an object with a record hasn't been swept.
        unsafe { record.check(object, true) };
        Some(record)
    })
}

/// Returns the record of a debug object. The caller must hold the heap's lock.
pub fn record_of(object: Address) -> Option<Record> {
    records().get(&!object.0).copied()
}

/// The size that was asked for, if the object has a guard.
#[inline]
pub fn sealed_size(object: Object, usable: usize) -> Option<usize> {
    if !are_in_use() || !is_guarded(object.entry().kind) {
        return None;
    }
    let at = last_word(usable)?;
    // SAFETY: the word lies in the object.
    let seal = unsafe { (object.start() + at).load() };
    Some(sealed(object.start(), seal.0)).filter(|&size| size < at)
}

/// Checks every guard before a sweep, and forgets the dead. Returns how many were overwritten.
pub fn check_and_prune(heap: &Heap) -> usize {
    let mut overwritten = 0;
    records().retain(|&key, record| {
        let Some(object) = heap.index().find(Address(!key)) else { return false };
        let lives = object.is_marked() || object.entry().kind.get().uncollectable;
        // SAFETY: the record is this object's, and the sweep has yet to begin.
        overwritten += usize::from(unsafe { record.check(object.start(), !lives) });
        lives
    });
    overwritten
}
