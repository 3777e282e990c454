//! Registers, and the thread-local words that the assembly in `asm/` provides.

pub mod registers;
pub mod saved_registers;
pub mod slots;
