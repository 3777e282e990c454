//! This crate runs the library's concurrent code under the model checker [`loom`].
//!
//! It is a miniature of the library, with the same module paths. Each `real!` module is one of the
//! library's own files, which `build.rs` has copied. The rest stands in for what those files use.
//!
//! | Where | What |
//! | --- | --- |
//! | [`checker`] | atomics, cells, threads, signals, futexes and a clock, all of which loom controls |
//! | [`barrier`] | the read barrier |
//! | [`threads`] | the handshake, parking and the world, over a small thread record |
//! | [`mark`], [`heap`] | the worker pool and the global worklist, over a marker that walks a tree |
//! | [`os`] | the lock and the event count, and stand-ins for the rest of the library's `os` |
//! | `tests/models/` | the programs that drive all this, and the promises that they check |
//! | `bugs.rs` | the bugs that the tests plant |

// The copied files set these lints off, by their bugs' switches, their smaller constants, and the
// parts that no model uses.
#![allow(dead_code, unused_parens)]
#![allow(clippy::new_without_default, clippy::overly_complex_bool_expr)]
#![allow(clippy::reversed_empty_ranges)]

/// Includes the copy of a file of the library.
macro_rules! real {
    ($file:literal) => {
        include!(concat!(env!("OUT_DIR"), "/", $file));
    };
}

mod bug;
pub mod checker;
pub mod heap;
pub mod mark;
pub mod os;
pub mod threads;

pub mod barrier {
    real!("collector/references/barrier.rs");
}

pub use bug::Bug;
