//! Explicitly typed objects. Each carries its layout in a trailer, after the program's bytes, so
//! a few kinds serve any number of types.

use crate::allocation::{allocate, or_failure, try_allocate};
use crate::descriptor::Descriptor;
use crate::{WORD, kinds};
use libc::c_void;
use std::sync::OnceLock;
use tidemark::embed::{
    Address, Kind, KindId, Request, Scan, Span, Visitor, allocate_fast, rounded_size,
};

/// The layout that an object carries after the program's bytes. A trailer of all zeros, as in an
/// object that is still being made, must describe no pointers.
trait Trailer: Copy {
    fn descriptor(self) -> Descriptor;

    /// # Safety
    /// The program has vouched for this layout of `body`.
    unsafe fn trace(self, body: Span, visitor: &mut Visitor<'_>);
}

impl Trailer for Descriptor {
    fn descriptor(self) -> Descriptor {
        self
    }

    unsafe fn trace(self, body: Span, visitor: &mut Visitor<'_>) {
        // SAFETY: the caller's promise.
        unsafe { Descriptor::trace(self, body, visitor) }
    }
}

#[derive(Clone, Copy)]
struct Array {
    element: Descriptor,
    stride: usize,
}

impl Trailer for Array {
    fn descriptor(self) -> Descriptor {
        self.element
    }

    unsafe fn trace(self, body: Span, visitor: &mut Visitor<'_>) {
        if self.stride > 0 {
            // SAFETY: the caller's promise. Whatever follows the last element is zero.
            body.chunks(self.stride).for_each(|part| unsafe { self.element.trace(part, visitor) });
        }
    }
}

/// The part before the trailer, of an object with this usable size.
fn body<T: Trailer>(object: *mut c_void, size: usize) -> Span {
    Span::sized(Address::of(object), size / WORD * WORD - size_of::<T>())
}

unsafe extern "C" fn trace<T: Trailer>(object: *mut c_void, visitor: *mut Visitor<'_>) {
    // SAFETY: the core calls this for a live object, which `allocate_typed` gave a trailer.
    unsafe {
        let body = body::<T>(object, (*visitor).size);
        body.end.as_ptr::<T>().read_volatile().trace(body, &mut *visitor);
    }
}

/// One kind for the descriptors that read only their object, and one for the rest.
type Kinds = [OnceLock<KindId>; 2];

#[inline(always)]
fn allocate_typed<T: Trailer>(known: &Kinds, size: usize, trailer: T) -> *mut c_void {
    let (kind, scan) = match trailer.descriptor().scan(false) {
        Scan::TracedExternally => (&known[1], Scan::TracedExternally),
        _ => (&known[0], Scan::Traced),
    };
    let kind = *kind.get_or_init(|| {
        let typed = Kind::new(b"typed", scan);
        kinds::register(Kind { trace: Some(trace::<T>), has_trailer: true, ..typed })
    });
    let whole = rounded_size(size.saturating_add(size_of::<T>()));
    let object = match allocate_fast(kind, whole) {
        Some(object) => object.as_ptr(),
        None => or_failure(try_allocate(Request::new(kind, whole)), size),
    };
    if !object.is_null() {
        // SAFETY: the object is `whole` bytes long, which leaves room for the trailer.
        unsafe { body::<T>(object, whole).end.as_ptr::<T>().write_volatile(trailer) };
    }
    object
}

#[unsafe(no_mangle)]
extern "C" fn GC_malloc_explicitly_typed(size: usize, descriptor: Descriptor) -> *mut c_void {
    static KINDS: Kinds = [const { OnceLock::new() }; _];
    allocate_typed(&KINDS, size, descriptor)
}

#[unsafe(no_mangle)]
extern "C" fn GC_malloc_explicitly_typed_ignore_off_page(
    size: usize,
    descriptor: Descriptor,
) -> *mut c_void {
    GC_malloc_explicitly_typed(size, descriptor)
}

#[unsafe(no_mangle)]
extern "C" fn GC_calloc_explicitly_typed(
    count: usize,
    stride: usize,
    element: Descriptor,
) -> *mut c_void {
    static KINDS: Kinds = [const { OnceLock::new() }; _];
    let size = count.saturating_mul(stride);
    match stride % WORD {
        0 => allocate_typed(&KINDS, size, Array { element, stride }),
        // The descriptor's words wouldn't be aligned in every element.
        _ => allocate(KindId::PLAIN, size),
    }
}
