//! libgc's environment variables, which are read once, as the heap opens.

use crate::errors::report;
use crate::{collection, dumps, hints, leaks, output, start, stats};
use std::ffi::CStr;
use std::time::Duration;
use tidemark::embed::{Options, with_variable};

/// The value of libgc's `GC_TIME_UNLIMITED`.
const NO_TIME_LIMIT: usize = 999_999;
/// libgc starts no more markers than this for the processors that it counts.
const MOST_MARKERS: usize = 16;

pub fn apply(options: &mut Options) {
    // The log is opened first, so that complaints about the other variables reach the file.
    let only_log = with_variable(c"GC_ONLY_LOG_TO_FILE", |text| text != b"0").unwrap_or(false);
    read(c"GC_LOG_FILE", |path| output::open_log(path, only_log));
    options.log |= is_set(c"GC_PRINT_STATS") || is_set(c"GC_PRINT_VERBOSE_STATS");
    dumps::REGULARLY.set(is_set(c"GC_DUMP_REGULARLY"));
    leaks::ABORTS.set(is_set(c"GC_ABORT_ON_LEAK"));
    with_variable(c"GC_FIND_LEAK", |_| leaks::GC_find_leak.set(1));
    with_variable(c"GC_DONT_GC", |_| collection::GC_dont_gc.set(1));
    with_variable(c"GC_ALL_INTERIOR_POINTERS", |_| start::GC_all_interior_pointers.set(1));
    with_variable(c"GC_DISABLE_INCREMENTAL", |_| collect_only_in_full(options));

    read_count(c"GC_NPROCS", |count| options.markers = Some(count.min(MOST_MARKERS)));
    read(c"GC_MARKERS", |text| options.set(b"markers", text).ok());
    read_count(c"GC_FREE_SPACE_DIVISOR", |divisor| start::GC_free_space_divisor.set(divisor));
    read_count(c"GC_FULL_FREQUENCY", |count| hints::GC_full_freq.set(count as i32));
    read_count(c"GC_PAUSE_TIME_TARGET", |milliseconds| {
        hints::GC_time_limit.set(milliseconds);
        if milliseconds != NO_TIME_LIMIT {
            options.pause = Some(Duration::from_millis(milliseconds as u64));
        }
    });
    read(c"GC_MAXIMUM_HEAP_SIZE", |text| options.set(b"max_heap", text).ok());
    read(c"GC_INITIAL_HEAP_SIZE", |text| parse_size(text).map(|size| options.min_heap = size));
    stats::LEAST_HEAP.set(options.min_heap);
}

/// Makes every collection judge the whole heap, in one pause.
pub fn collect_only_in_full(options: &mut Options) {
    for name in ["generational", "concurrent", "fork_marking"] {
        options.set(name.as_bytes(), b"off").expect("each is a mode");
    }
}

fn is_set(name: &CStr) -> bool {
    with_variable(name, |_| ()).is_some()
}

/// Reads a positive `int`.
fn read_count(name: &CStr, apply: impl FnOnce(usize)) {
    read(name, |text| {
        let count = str::from_utf8(text).ok()?.parse::<i32>().ok()?;
        (count > 0).then(|| apply(count as usize))
    });
}

fn read(name: &CStr, apply: impl FnOnce(&[u8]) -> Option<()>) {
    with_variable(name, |text| {
        if !text.is_empty() && apply(text).is_none() {
            let (name, text) = (name.to_bytes().escape_ascii(), text.escape_ascii());
            report(format_args!("ignoring {name}={text}: bad value"));
        }
    });
}

/// Reads a number of bytes, with perhaps one of the letters K, M and G after it.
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
