//! The environment, which a setuid program must not trust.

use std::ffi::{CStr, c_char};

unsafe extern "C" {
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
