//! Collections that the program may call off.

use crate::collection::GC_dont_gc;
use crate::errors::fatal;
use crate::variable::{Variable, variables};
use crate::{lock, start};
use libc::c_int;
use std::cell::Cell;
use tidemark::embed;

type StopFunction = unsafe extern "C" fn() -> c_int;

extern "C" fn never_stop() -> c_int {
    0
}

variables! {
    static USUAL: StopFunction = never_stop => GC_get_stop_func;
}

thread_local! {
    /// The stop function of the thread's `GC_try_to_collect`, until that function has said to stop.
    static ATTEMPT: Cell<Option<StopFunction>> = const { Cell::new(None) };
}

fn should_give_up() -> bool {
    // SAFETY: the program gave the function.
    let stop = unsafe { ATTEMPT.get().unwrap_or(USUAL.get())() } != 0;
    if stop {
        ATTEMPT.set(None);
    }
    stop
}

fn set_hook() {
    lock::with(|guard| guard.change_hooks(|hooks| hooks.should_give_up = Some(should_give_up)));
}

/// Has the core ask the stop function from now on. Until the first call, marking isn't interrupted
/// to ask.
fn begin_asking() {
    static ASKING: Variable<bool> = Variable::new(false);
    start::prepare();
    if !ASKING.get() {
        set_hook();
        ASKING.set(true);
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_stop_func(stop: StopFunction) {
    USUAL.set(stop);
    if start::has_started() {
        begin_asking();
    } else {
        set_hook();
    }
}

#[unsafe(no_mangle)]
extern "C" fn GC_try_to_collect(stop: StopFunction) -> c_int {
    begin_asking();
    let outer = ATTEMPT.replace(Some(stop));
    let is_allowed = || {
        ATTEMPT.set(ATTEMPT.get().filter(|_| GC_dont_gc.get() == 0));
        ATTEMPT.get().is_some() && !should_give_up()
    };
    if let Err(error) = embed::collect_if(is_allowed) {
        fatal(format_args!("GC_try_to_collect: {error}"));
    }
    ATTEMPT.replace(outer).is_some().into()
}
