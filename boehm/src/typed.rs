//! Explicitly typed objects. Each carries its layout in a trailer, after the program's bytes, so
//! a few kinds serve any number of types.

use crate::allocation::{allocate, or_failure, try_allocate};
use crate::descriptor::Descriptor;
use crate::objects::GC_size;
use crate::{WORD, kinds};
use libc::c_void;
use std::sync::OnceLock;
use tidemark::embed::{Address, Kind, KindId, Request, Scan, Span, Visitor};

/// All zeros, as in an object that is still being made, must describe no pointers.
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

fn allocate_typed<T: Trailer>(known: &Kinds, size: usize, trailer: T) -> *mut c_void {
    let (kind, scan) = match trailer.descriptor().scan(false) {
        Scan::TracedExternally => (&known[1], Scan::TracedExternally),
        _ => (&known[0], Scan::Traced),
    };
    let typed = Kind { trace: Some(trace::<T>), ..Kind::new(b"typed", scan) };
    let kind = *kind.get_or_init(|| kinds::register(typed));
    let whole = size.saturating_add(size_of::<T>() + WORD - 1) / WORD * WORD;
    let object = try_allocate(Request::new(kind, whole)).inspect(|object| {
        let body = body::<T>(object.as_ptr(), GC_size(object.as_ptr()));
        // SAFETY: the object has room for the trailer there.
        unsafe { body.end.as_ptr::<T>().write_volatile(trailer) };
    });
    or_failure(object, size)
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
