//! When the heap opens, and the settings that count only until then. The first call that needs the
//! heap opens it, and it stays open for good.

use crate::errors::fatal;
use crate::lock;
use crate::variable::{Variable, variables};
use libc::{c_int, c_uint};
use std::sync::Once;
use tidemark::embed::{DISPLACEMENTS, Guard, Options};

/// The version is 8.2.2, the release of libgc whose headers this library follows.
const VERSION: c_uint = 8 << 16 | 2 << 8 | 2;

const USUAL_DIVISOR: usize = 3;

variables! {
    extern GC_all_interior_pointers: c_int = 1 => GC_get_all_interior_pointers;
    extern GC_no_dls: c_int = 0 => GC_get_no_dls, GC_set_no_dls;
    extern GC_parallel: c_int = 0 => GC_get_parallel;
    extern GC_free_space_divisor: usize = USUAL_DIVISOR
        => GC_get_free_space_divisor, GC_set_free_space_divisor;
    static BYTES_PER_FINALIZER: usize = Options::DEFAULT.finalizer_weight
        => GC_get_allocd_bytes_per_finalizer, GC_set_allocd_bytes_per_finalizer;
    static EXECUTABLE: c_int = 0 => GC_get_pages_executable;
    static SUSPEND_SIGNAL: c_int = Options::DEFAULT.signal => GC_get_suspend_signal;
}

static STARTED: Once = Once::new();
static SHUT_DOWN: Variable<bool> = Variable::new(false);
/// The values of [`settings`] that the options reflect.
static APPLIED: [Variable<usize>; 3] = [
    Variable::new(0),
    Variable::new(USUAL_DIVISOR),
    Variable::new(Options::DEFAULT.finalizer_weight),
];

/// The variables that stand for options. Programs may assign to them at any time.
#[inline]
fn settings() -> [usize; 3] {
    [GC_no_dls.get() as usize, GC_free_space_divisor.get(), BYTES_PER_FINALIZER.get()]
}

/// Opens the heap if it isn't open, and passes on a change to the settings. Every call that may
/// collect comes through here first.
#[inline]
pub fn prepare() {
    STARTED.call_once(crate::OPEN);
    if settings().into_iter().zip(&APPLIED).any(|(value, applied)| value != applied.get()) {
        apply_settings();
    }
}

pub fn has_started() -> bool {
    STARTED.is_completed()
}

#[cold]
fn apply_settings() {
    lock::configure(|options| {
        let values @ [no_dls, divisor, weight] = settings();
        values.into_iter().zip(&APPLIED).for_each(|(value, applied)| applied.set(value));
        let _ = options.set_in_region(b"globals", if no_dls == 0 { b"on" } else { b"off" });
        options.generosity = 100 * USUAL_DIVISOR / divisor.max(1);
        options.finalizer_weight = weight;
    });
}

/// Sets an option that is fixed once the heap is open. A later call has no effect, as in libgc.
fn set_before_start(name: &str, value: impl ToString) -> bool {
    let set = |options: &mut Options| options.set(name.as_bytes(), value.to_string().as_bytes());
    !has_started() && lock::configure(set).is_ok()
}

#[unsafe(no_mangle)]
extern "C" fn GC_init() {
    SHUT_DOWN.set(false);
    prepare();
}

#[unsafe(no_mangle)]
extern "C" fn GC_is_init_called() -> c_int {
    (has_started() && !SHUT_DOWN.get()).into()
}

/// Gives the free memory back to the system. Objects stay, as in libgc, where programs go on
/// reading them.
#[unsafe(no_mangle)]
extern "C" fn GC_deinit() {
    if has_started() {
        SHUT_DOWN.set(true);
        lock::with(Guard::release_free_memory);
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_pages_executable(on: c_int) {
    if !has_started() {
        lock::configure(|options| options.executable = on != 0);
        EXECUTABLE.set((on != 0).into());
    }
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

/// Only counts the markers, for `GC_parallel`. They start by themselves once the heap is large
/// enough.
#[unsafe(no_mangle)]
pub extern "C" fn GC_start_mark_threads() {
    static COUNTED: Once = Once::new();
    prepare();
    COUNTED.call_once(|| {
        let cpus = || std::thread::available_parallelism().map_or(1, usize::from);
        let markers = lock::with(Guard::options).markers.unwrap_or_else(cpus);
        GC_parallel.set(markers as c_int - 1);
    });
}
