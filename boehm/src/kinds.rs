//! libgc's kinds of object, as kinds of the core. A kind that the program makes keeps its
//! descriptor in the core's context word, and goes by the core's number for it.

use crate::descriptor::Descriptor;
use crate::errors::fatal;
use libc::{c_int, c_uint, c_void};
use std::sync::{Mutex, OnceLock, PoisonError};
use tidemark::embed::{Address, Kind, KindId, Scan, Span, TraceFn, Visitor};

/// These are the numbers of kinds that programs have compiled in. The core gives no registered kind
/// so low a number.
const ATOMIC: c_int = 0;
const PLAIN: c_int = 1;
const UNCOLLECTABLE: c_int = 2;
const ATOMIC_UNCOLLECTABLE: c_int = 3;

/// An array of free lists has one for each multiple of 16 bytes up to 2 KiB.
const FREE_LISTS: usize = 129;

pub fn register(kind: Kind) -> KindId {
    KindId::register(kind.name, kind)
        .unwrap_or_else(|_| fatal(format_args!("no room for a new kind")))
}

pub fn atomic_uncollectable() -> KindId {
    static KIND: OnceLock<KindId> = OnceLock::new();
    let atomic = Kind::new(b"atomic uncollectable", Scan::Nothing);
    *KIND.get_or_init(|| register(Kind { uncollectable: true, ..atomic }))
}

#[inline]
pub fn from_number(number: c_int) -> KindId {
    match number {
        ATOMIC => KindId::ATOMIC,
        PLAIN => KindId::PLAIN,
        UNCOLLECTABLE => KindId::UNCOLLECTABLE,
        ATOMIC_UNCOLLECTABLE => atomic_uncollectable(),
        _ => KindId::registered(number as usize)
            .unwrap_or_else(|| fatal(format_args!("there is no kind of object {number}"))),
    }
}

pub fn to_number(kind: KindId) -> c_int {
    let built_in = (ATOMIC..=ATOMIC_UNCOLLECTABLE).find(|&number| from_number(number) == kind);
    built_in.unwrap_or(kind.number() as c_int)
}

unsafe extern "C" fn trace<const PLUS_SIZE: bool>(object: *mut c_void, visitor: *mut Visitor<'_>) {
    // SAFETY: the core calls this for a live object, and the program gave the kind's descriptor.
    unsafe {
        let visitor = &mut *visitor;
        let own = Descriptor(visitor.context);
        let descriptor = if PLUS_SIZE { own.plus_size(visitor.size) } else { own };
        let object = Span::sized(Address::of(object), visitor.size);
        descriptor.trace(object, visitor);
    }
}

/// Returns an array of empty free lists. The core never fills them, so code that reads one goes on
/// to allocate.
#[unsafe(no_mangle)]
extern "C" fn GC_new_free_list() -> *mut Address {
    Box::leak(Box::new([Address::NULL; FREE_LISTS])).as_mut_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn GC_new_free_list_inner() -> *mut Address {
    GC_new_free_list()
}

#[unsafe(no_mangle)]
extern "C" fn GC_new_kind(
    _: *mut Address,
    descriptor: Descriptor,
    plus_size: c_int,
    zeroed: c_int,
) -> c_uint {
    with_descriptor(descriptor, plus_size != 0, zeroed != 0).number() as c_uint
}

pub fn with_descriptor(descriptor: Descriptor, plus_size: bool, zeroed: bool) -> KindId {
    let kind = Kind::new(b"custom", descriptor.scan(plus_size));
    let trace: TraceFn = if plus_size { trace::<true> } else { trace::<false> };
    register(Kind {
        trace: Some(trace),
        context: descriptor.0,
        zeroed: kind.zeroed || zeroed,
        ..kind
    })
}

/// The kind that is like this one, except that it is never collected.
pub fn uncollectable(kind: KindId) -> KindId {
    static TWINS: Mutex<Vec<(KindId, KindId)>> = Mutex::new(Vec::new());
    match kind {
        _ if kind.get().uncollectable => return kind,
        KindId::PLAIN => return KindId::UNCOLLECTABLE,
        KindId::ATOMIC => return atomic_uncollectable(),
        _ => {}
    }
    let mut twins = TWINS.lock().unwrap_or_else(PoisonError::into_inner);
    twins.iter().find(|(known, _)| *known == kind).map(|&(_, twin)| twin).unwrap_or_else(|| {
        let twin = register(Kind { uncollectable: true, ..*kind.get() });
        twins.push((kind, twin));
        twin
    })
}

#[unsafe(no_mangle)]
extern "C" fn GC_new_kind_inner(
    lists: *mut Address,
    descriptor: Descriptor,
    plus_size: c_int,
    zeroed: c_int,
) -> c_uint {
    GC_new_kind(lists, descriptor, plus_size, zeroed)
}
