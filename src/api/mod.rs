//! The C functions. Each checks its arguments, calls down, and turns an error into `errno` and,
//! where the program is at fault, one line on standard error.
//!
//! Their doc comments become `include/gc.h`, so they are written for C programmers. What a caller
//! must see to is said there in C's terms, not under a "Safety" heading.
#![allow(non_camel_case_types, clippy::missing_safety_doc)]

mod allocation;
mod inspect;
mod regions;
mod roots;
mod stats;
mod threads;
mod types;
mod weak;

pub use allocation::*;
pub use inspect::*;
pub use regions::*;
pub use roots::*;
pub use stats::*;
pub use threads::*;
pub use types::*;
pub use weak::*;

use crate::collector::Error;
use crate::os::{self, Address, report};
use libc::c_int;

/// Sets `errno`, and reports the error if it is a mistake of the program's.
#[cold]
fn complain(call: &str, error: Error) {
    if !matches!(error, Error::OutOfMemory | Error::RootsUnknown) {
        report!("{call}: {error}");
    }
    os::set_errno(match error {
        Error::OutOfMemory => libc::ENOMEM,
        Error::Reentered => libc::EDEADLK,
        Error::RootsUnknown => libc::EAGAIN,
        _ => libc::EINVAL,
    });
}

fn or_complain(call: &str, result: Result<(), Error>) {
    result.unwrap_or_else(|error| complain(call, error));
}

/// For functions that return `int`.
fn status(call: &str, result: Result<(), Error>) -> c_int {
    result.inspect_err(|&error| complain(call, error)).map_or(-1, |()| 0)
}

/// For functions that return a pointer.
#[inline]
fn pointer<T>(call: &str, result: Result<Address, Error>) -> *mut T {
    result.inspect_err(|&error| complain(call, error)).unwrap_or_default().as_ptr()
}

/// Fails without a message.
fn refuse(errno: c_int) -> c_int {
    os::set_errno(errno);
    -1
}
