//! Each module has a model, the tests that it holds, and the tests that it finds planted bugs.

mod barrier;
mod handshake;
mod marking;
