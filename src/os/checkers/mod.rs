//! Memory checkers. Neither is needed to build the library; see `asm/checkers.s`.

mod sanitizer;
mod valgrind;

pub use sanitizer::*;
pub use valgrind::*;
