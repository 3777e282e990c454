//! The memory checkers, Valgrind and AddressSanitizer. Neither is needed to build the library; see
//! `asm/checkers.s`.

mod caller;
mod sanitizer;
mod valgrind;

pub use caller::*;
pub use sanitizer::*;
pub use valgrind::*;
