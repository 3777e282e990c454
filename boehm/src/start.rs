//! Opening the heap. The first call that needs it does so, and it stays open for good.

use crate::errors::{fatal, report};
use crate::variable::{Variable, variables};
use crate::{collection, finalization, lock, roots, stacks, stats};
use libc::{c_int, c_uint};
use std::ffi::CStr;
use std::sync::Once;
use tidemark::embed::{self, DISPLACEMENTS, Hooks, Options, Padding, with_variable};

/// 8.2.2, the release whose headers this library follows.
const VERSION: c_uint = 8 << 16 | 2 << 8 | 2;

variables! {
    extern GC_all_interior_pointers: c_int = 1 => GC_get_all_interior_pointers;
    extern GC_no_dls: c_int = 0 => GC_get_no_dls, GC_set_no_dls;
    extern GC_parallel: c_int = 0 => GC_get_parallel;
    static SUSPEND_SIGNAL: c_int = Options::DEFAULT.signal => GC_get_suspend_signal;
}

static STARTED: Once = Once::new();
/// The value of `GC_no_dls` that the option `globals` reflects.
static APPLIED_NO_DLS: Variable<c_int> = Variable::new(0);

/// Opens the heap if it isn't open, and passes on a change to `GC_no_dls`. Every call that may
/// collect comes through here first.
#[inline]
pub fn prepare() {
    STARTED.call_once(open);
    if GC_no_dls.get() != APPLIED_NO_DLS.get() {
        apply_no_dls();
    }
}

pub fn has_started() -> bool {
    STARTED.is_completed()
}

#[cold]
fn apply_no_dls() {
    lock::configure(|options| {
        APPLIED_NO_DLS.set(GC_no_dls.get());
        let _ =
            options.set_in_region(b"globals", if GC_no_dls.get() == 0 { b"on" } else { b"off" });
    });
}

fn open() {
    let interior = GC_all_interior_pointers.get() != 0;
    lock::with(|locked| {
        locked.options.interior_pointers = interior;
        locked.options.pad = if interior { Padding::All } else { Padding::None };
        read_environment(&mut locked.options);
        locked.hooks = Hooks {
            event: Some(collection::announce),
            may_collect: Some(collection::may_start_by_itself),
            finalizers_ready: Some(finalization::on_ready),
        };
    });
    if let Err(error) = roots::register_visitor().and_then(|()| embed::open()) {
        fatal(format_args!("GC_init: {error}"));
    }
    lock::with_region(|region| SUSPEND_SIGNAL.set(region.options.signal));
    stacks::adopt_first_thread();
}

fn read_environment(options: &mut Options) {
    with_variable(c"GC_DONT_GC", |_| collection::GC_dont_gc.set(1));
    read(c"GC_MARKERS", |text| options.set(b"markers", text).ok());
    read(c"GC_MAXIMUM_HEAP_SIZE", |text| options.set(b"max_heap", text).ok());
    read(c"GC_INITIAL_HEAP_SIZE", |text| parse_size(text).map(|size| options.min_heap = size));
    stats::LEAST_HEAP.set(options.min_heap);
}

fn read(name: &CStr, apply: impl FnOnce(&[u8]) -> Option<()>) {
    with_variable(name, |text| {
        if !text.is_empty() && apply(text).is_none() {
            let (name, text) = (name.to_bytes().escape_ascii(), text.escape_ascii());
            report(format_args!("ignoring {name}={text}: bad value"));
        }
    });
}

/// Bytes, with perhaps one of the letters K, M and G after them.
fn parse_size(text: &[u8]) -> Option<usize> {
    let (last, rest) = text.split_last()?;
    let (digits, unit) = match last.to_ascii_uppercase() {
        b'K' => (rest, 1 << 10),
        b'M' => (rest, 1 << 20),
        b'G' => (rest, 1 << 30),
        _ => (text, 1),
    };
    str::from_utf8(digits).ok()?.parse::<usize>().ok()?.checked_mul(unit)
}

/// Sets an option that is fixed once the heap is open. A later call has no effect, as in libgc.
fn set_before_start(name: &str, value: impl ToString) -> bool {
    let set = |locked: &mut embed::Locked| {
        locked.options.set(name.as_bytes(), value.to_string().as_bytes()).is_ok()
    };
    !has_started() && lock::with(set)
}

#[unsafe(no_mangle)]
extern "C" fn GC_init() {
    prepare();
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_init_called() -> c_int {
    has_started().into()
}

#[unsafe(no_mangle)]
extern "C" fn GC_get_version() -> c_uint {
    VERSION
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_all_interior_pointers(on: c_int) {
    if on != 0 && GC_all_interior_pointers.get() == 0 && has_started() {
        // The heap's rule is fixed by now. Allowing every displacement comes closest.
        (1..).take_while(|&offset| DISPLACEMENTS.add(offset)).for_each(drop);
    }
    GC_all_interior_pointers.set((on != 0).into());
}

#[unsafe(no_mangle)]
pub extern "C" fn GC_register_displacement(offset: usize) {
    if !DISPLACEMENTS.add(offset) {
        fatal(format_args!("GC_register_displacement: {offset} is too large"));
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_suspend_signal(signal: c_int) {
    if set_before_start("signal", signal) {
        SUSPEND_SIGNAL.set(signal);
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_markers_count(markers: c_uint) {
    set_before_start("markers", markers);
}

/// Markers start by themselves once the heap is large enough. This only counts them.
#[unsafe(no_mangle)]
pub extern "C" fn GC_start_mark_threads() {
    static COUNTED: Once = Once::new();
    prepare();
    COUNTED.call_once(|| {
        let cpus = || std::thread::available_parallelism().map_or(1, usize::from);
        let markers = lock::with_region(|region| region.options.markers).unwrap_or_else(cpus);
        GC_parallel.set(markers as c_int - 1);
    });
}
