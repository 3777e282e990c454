//! What the dynamic loader knows about an address.

use crate::os::Address;
use libc::{c_char, c_int};
use std::ffi::CStr;

/// Asks `dladdr1` for the module's `link_map`, whose first field is its load bias.
const RTLD_DL_LINKMAP: c_int = 2;

pub struct Location<'a> {
    pub module: &'a [u8],
    /// The address as `nm` and `addr2line` have it for the module's file.
    pub offset: usize,
    /// The exported symbol that covers the address, and the offset into it.
    pub symbol: Option<(&'a [u8], usize)>,
}

/// Calls `read` with the address's location, or with `None` if the address lies in no module. Takes
/// a lock under which libraries' constructors run, so the heap's lock must not be held.
pub fn with_location<T>(address: Address, read: impl FnOnce(Option<Location<'_>>) -> T) -> T {
    // SAFETY: a call that succeeds fills both results, with pointers that are null or last as long
    // as the module.
    read(unsafe {
        let text = |text: *const c_char| (!text.is_null()).then(|| CStr::from_ptr(text).to_bytes());
        let (mut info, mut map) = (std::mem::zeroed(), std::ptr::null_mut());
        let found = libc::dladdr1(address.as_ptr(), &mut info, &mut map, RTLD_DL_LINKMAP) != 0;
        text(info.dli_fname).filter(|_| found).map(|module| Location {
            module,
            offset: address - *map.cast::<Address>(),
            symbol: text(info.dli_sname).map(|name| (name, address - Address::of(info.dli_saddr))),
        })
    })
}
