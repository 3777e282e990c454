//! The collector: regions, the collection cycle, and the calls that lead into them.
//!
//! Each module imports only from those below it. Start at [`cycle`], whose driver meets every way of
//! marking.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`calls`] | what the program's calls do once they leave the fast path |
//! | [`lock`](mod@lock), [`fork_recovery`] | the one lock around the region; taking it over in a child process |
//! | [`region`] | owns the rest, and lends it to the cycle |
//! | [`cycle`] | the state machine of a collection |
//! | [`membership`] | which threads are in the heap, and who holds the region open |
//! | [`observe`] | the log, the timeline, statistics and embedders' hooks |
//! | [`references`] | weak references, ephemerons, links, finalizers and the read barrier |
//! | [`scavenger`] | returning, prefaulting and collapsing memory between collections |
//! | [`pacer`] | when to collect, and in which way |

pub mod calls;
mod cycle;
mod error;
mod fork_recovery;
mod lock;
mod membership;
mod observe;
mod pacer;
pub mod references;
mod region;
mod scavenger;
mod time;

pub use cycle::Interruption;
pub use error::{Error, SetError};
pub use lock::{Locked, lock, locked_heap, with_index, with_registry};
pub use observe::{Event, Hooks, Stat};
pub use pacer::Scope;
