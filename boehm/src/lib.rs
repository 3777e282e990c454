//! The binary interface of libgc 8.2, on top of Tidemark.
//!
//! Every function here translates: arguments into a call of [`tidemark::embed`], and the answer
//! into what libgc's callers expect. None of them marks, sweeps or decides when to collect.
//!
//! | Module | Job |
//! | --- | --- |
//! | `wiring`, `environment` | opening the heap; the environment variables |
//! | `allocation`, `objects` | making and freeing objects; questions about them |
//! | `kinds`, `typed`, `descriptor` | objects with a layout or a mark procedure |
//! | `gcj` | objects whose class has their layout |
//! | `marks`, `world` | mark bits, and stopping threads, by hand |
//! | `finalization`, `links`, `disclaim`, `toggles` | what happens when an object dies |
//! | `roots`, `stacks` | added and pushed roots; where stacks end |
//! | `threads`, `lock` | who is in the heap; the allocation lock |
//! | `collection`, `attempts`, `events`, `stats` | starting, delaying and watching collections |
//! | `debug`, `debug_objects`, `checks` | what the macros call under `GC_DEBUG` |
//! | `leaks`, `dumps`, `output` | reports for people, and where they go |
//! | `hints` | what is accepted and has no effect |
//! | `start` | `prepare`, which every way in calls first |
//! | `errors`, `variable` | warnings and lack of memory; exported variables |
//!
//! The headers of `libgc-dev` say what each function means and what its caller promises, so a
//! `SAFETY` comment that cites "the caller" refers to them. `docs/libgc.md` lists the differences.
//!
//! A callback of the program's may leave by `longjmp`, by a C++ exception or by `pthread_exit`. So
//! no frame that calls one owns anything with a destructor.
#![allow(non_snake_case, non_upper_case_globals)]

mod allocation;
mod attempts;
mod checks;
mod collection;
mod debug;
mod debug_objects;
mod descriptor;
mod disclaim;
mod dumps;
mod environment;
mod errors;
mod events;
mod finalization;
mod gcj;
mod hints;
mod kinds;
mod leaks;
mod links;
mod lock;
mod marks;
mod objects;
mod output;
mod resize;
mod roots;
mod sizes;
mod stacks;
mod start;
mod stats;
mod threads;
mod toggles;
mod typed;
mod variable;
mod wiring;
mod world;

use libc::{c_int, c_void};

/// What [`start::prepare`] runs once. It is the only call upwards: any module may have to open the
/// heap, and opening it involves most of them.
const OPEN: fn() = wiring::open;

const WORD: usize = size_of::<usize>();
/// The size of user space.
const ADDRESS_SPACE: usize = 1 << 47;

/// The result codes of `gc.h`.
#[derive(Clone, Copy)]
#[repr(C)]
enum Status {
    Success = 0,
    Duplicate = 1,
    NoMemory = 2,
    Unimplemented = 3,
    NotFound = 4,
}

const _: () = assert!(size_of::<Status>() == size_of::<c_int>());

/// libgc's `GC_fn_type`.
type Call = unsafe extern "C" fn(data: *mut c_void) -> *mut c_void;
type Notifier = unsafe extern "C" fn();

/// Exports a name for a function that only calls another. In C's calling convention the exported
/// function may leave out trailing arguments that it has no use for.
macro_rules! forward {
    ($($name:ident => $($original:ident)::+($($argument:ident: $type:ty),+) -> $result:ty;)+) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),+) -> $result {
            // SAFETY: both functions ask the same of their caller.
            unsafe { $($original)::+($($argument),+) }
        }
    )+};
}
use forward;
