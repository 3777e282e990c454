//! The environment, which a setuid program must not trust.

use crate::os::{Address, PAGE, WORD, checkers, pages};
use std::ffi::{CStr, c_char};

unsafe extern "C" {
    static environ: Address;
    fn secure_getenv(name: *const c_char) -> *const c_char;
}

/// Calls `read` with the variable's value, if it is set and the program isn't privileged.
pub fn with_variable<T>(name: &CStr, read: impl FnOnce(&[u8]) -> T) -> Option<T> {
    // SAFETY: the name ends with a NUL, and so does a value that isn't null.
    unsafe {
        let value = secure_getenv(name.as_ptr());
        (!value.is_null()).then(|| read(CStr::from_ptr(value).to_bytes()))
    }
}

/// Visits the slot of each variable's text. `putenv` keeps its argument there, in memory from
/// `malloc` that a stopped thread may be replacing.
pub fn for_each_slot(mut visit: impl FnMut(Address)) {
    // SAFETY: the variable is libc's, and each page of the list is probed before it is read.
    unsafe {
        let first = Address::of(&raw const environ).load();
        let slots = (0..).map(|number| first.align_down(WORD) + number * WORD);
        let is_probed = |slot: Address| slot > first && slot != slot.align_down(PAGE);
        slots
            .take_while(|&slot| is_probed(slot) || pages::is_readable(slot))
            .take_while(|&slot| !checkers::load_defined(slot).is_null())
            .for_each(&mut visit);
    }
}
