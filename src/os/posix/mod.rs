//! The C library's public interfaces.

pub mod elf;
pub mod environ;
pub mod environment;
pub mod loader;
pub mod replacement;
pub mod stream;
pub mod symbols;
pub mod thread;
pub mod unwind;
