//! The option `profile_signal`: a profile and a snapshot of a program that can't be changed.
//!
//! The handler only wakes a thread, so an idle program answers too. That thread doesn't collect,
//! since the program may rely on collections coming only when it allocates. It walks the graph to
//! learn which samples are in use.

use super::graph::with_graph;
use super::{Failure, write_snapshot};
use crate::collector::calls::{profiling, regions};
use crate::collector::{Error, lock};
use crate::options::Path;
use crate::os::glibc::helper::Helper;
use crate::os::registers::with_registers;
use crate::os::signal::Handler;
use crate::os::{self, Address, EventCount, loader, report};
use libc::{c_int, c_void};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};

static SIGNAL: AtomicI32 = AtomicI32::new(0);
static REQUESTED: AtomicBool = AtomicBool::new(false);
static REQUESTS: EventCount = EventCount::new();

/// Installs the handler of `profile_signal` and starts its thread, if the option is set. The call
/// follows the opening of a region. The handler and the thread stay for the life of the process, so
/// that a signal between regions doesn't end the process.
pub fn watch_for_signal() {
    let signals = lock().and_then(|mut locked| {
        locked.parts().map(|parts| (parts.options.profile_signal, parts.options.signal))
    });
    let Ok((Some(signal), stop_signal)) = signals else { return };
    let earlier = SIGNAL.swap(signal, SeqCst);
    if signal == earlier {
        return;
    } else if signal == stop_signal {
        report!("profile_signal: signal {signal} stops threads; choose another");
    } else {
        std::mem::forget(Handler::install(signal, request));
    }
    if earlier == 0 {
        loader::stay_loaded();
        // SAFETY: the handler is sound wherever `fork` is called.
        unsafe { libc::pthread_atfork(None, None, Some(start_thread)) };
        start_thread();
    }
}

extern "C" fn request(_: c_int) {
    REQUESTED.store(true, SeqCst);
    os::keeping_errno(|| REQUESTS.notify());
}

extern "C" fn start_thread() {
    // SAFETY: the thread takes no argument.
    if unsafe { Helper::start(c"tidemark-signal", serve, std::ptr::null_mut()) }.is_none() {
        report!("profile_signal: can't start a thread");
    }
}

extern "C" fn serve(_: *mut c_void) -> *mut c_void {
    loop {
        REQUESTS.wait_until(None, || REQUESTED.swap(false, SeqCst));
        match with_registers(write_files) {
            Ok(()) => {}
            Err(Failure::Heap(error)) => report!("profile_signal: {error}"),
            Err(Failure::Output(error)) => {
                report!("profile_signal: can't write the snapshot: {error}")
            }
        }
        let _ = regions::detach();
    }
}

fn write_files(stack_pointer: Address) -> Result<(), Failure> {
    let path = lock()?.parts()?.observer.profile_path.for_process(std::process::id());
    let Some(path) = path.as_ref().and_then(Path::get) else { return Ok(()) };
    profiling::function_names()?;
    let contents = with_graph(stack_pointer, |mut graph, profile| {
        graph.explore(None, |_| Ok(()))?;
        profile.map(|profile| profile.encode(|object| graph.number(object).is_some())).transpose()
    })?;
    // If `save` fails, it reports that itself.
    let _ = profiling::save(&contents.ok_or(Error::NoRegion)?, path);
    let snapshot = Path::join(&[path.to_bytes(), b".heapsnapshot"]);
    let too_long = || std::io::Error::from_raw_os_error(libc::ENAMETOOLONG);
    write_snapshot(snapshot.as_ref().and_then(Path::get).ok_or_else(too_long)?, stack_pointer)
}
