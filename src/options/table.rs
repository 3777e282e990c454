//! Every option that a program can name.

use super::value::{self, choice, count, percent, size, switch};
use super::{HeapChoice, Mode, Options, Path};
use crate::heap::Padding;
use crate::os::signal;

pub struct Row {
    pub name: &'static str,
    pub choices: &'static str,
    pub changes_in_region: bool,
    pub set: fn(&mut Options, &[u8]) -> Option<()>,
}

const SWITCH: &str = "on, off";
const MODES: &str = "auto, on, off";
const HEAPS: &[(&str, HeapChoice)] =
    &[("auto", HeapChoice::Auto), ("blocks", HeapChoice::Blocks), ("list", HeapChoice::List)];

pub static TABLE: [Row; 21] = [
    Row {
        name: "heap",
        choices: "auto, blocks, list",
        changes_in_region: false,
        set: |options, text| store(&mut options.heap, choice(text, HEAPS)),
    },
    Row {
        name: "stack",
        choices: "thread, frame",
        changes_in_region: true,
        set: |options, text| {
            store(&mut options.up_to_frame, choice(text, &[("thread", false), ("frame", true)]))
        },
    },
    Row {
        name: "globals",
        choices: SWITCH,
        changes_in_region: true,
        set: |options, text| store(&mut options.globals, switch(text)),
    },
    Row {
        name: "roots",
        choices: "conservative, precise",
        changes_in_region: true,
        set: |options, text| {
            store(&mut options.precise, choice(text, &[("conservative", false), ("precise", true)]))
        },
    },
    Row {
        name: "pad",
        choices: "auto, all",
        changes_in_region: false,
        set: |options, text| {
            store(&mut options.pad, choice(text, &[("auto", Padding::Auto), ("all", Padding::All)]))
        },
    },
    Row {
        name: "growth",
        choices: "auto, or a percentage from 1 to 100000",
        changes_in_region: true,
        set: |options, text| store(&mut options.growth, auto_or(text, percent(text), 100_000)),
    },
    Row {
        name: "max_heap",
        choices: "none, or a size such as 512M",
        changes_in_region: true,
        set: |options, text| store(&mut options.max_heap, limit(text)),
    },
    Row {
        name: "stress",
        choices: "0, or a number of allocations",
        changes_in_region: true,
        set: |options, text| {
            store(&mut options.stress, count(text).or(switch(text).map(usize::from)))
        },
    },
    Row {
        name: "verify",
        choices: SWITCH,
        changes_in_region: false,
        set: |options, text| store(&mut options.verify, switch(text)),
    },
    Row {
        name: "log",
        choices: SWITCH,
        changes_in_region: true,
        set: |options, text| store(&mut options.log, switch(text)),
    },
    Row {
        name: "markers",
        choices: "auto, or a number from 1 to 256",
        changes_in_region: false,
        set: |options, text| store(&mut options.markers, auto_or(text, count(text), 256)),
    },
    Row {
        name: "signal",
        choices: "the number of a signal that can be caught and is no fault",
        changes_in_region: false,
        set: |options, text| {
            store(&mut options.signal, value::signal(text).filter(|&n| signal::is_usable(n)))
        },
    },
    Row {
        name: "generational",
        choices: MODES,
        changes_in_region: false,
        set: |options, text| store(&mut options.generational, mode(text)),
    },
    Row {
        name: "concurrent",
        choices: MODES,
        changes_in_region: false,
        set: |options, text| store(&mut options.concurrent, mode(text)),
    },
    Row {
        name: "trace",
        choices: "a path, or nothing",
        changes_in_region: false,
        set: |options, text| store(&mut options.trace, Path::new(text)),
    },
    Row {
        name: "huge_pages",
        choices: "auto, off",
        changes_in_region: false,
        set: |options, text| {
            store(&mut options.huge_pages, switch(text).or(choice(text, &[("auto", true)])))
        },
    },
    Row {
        name: "fork_marking",
        choices: MODES,
        changes_in_region: false,
        set: |options, text| store(&mut options.fork_marking, mode(text)),
    },
    Row {
        name: "pause",
        choices: "auto, or a time such as 2ms or 500us",
        changes_in_region: true,
        set: |options, text| {
            store(
                &mut options.pause,
                choice(text, &[("auto", None)]).or(value::duration(text).map(Some)),
            )
        },
    },
    Row {
        name: "profile",
        choices: "a path, or nothing",
        changes_in_region: false,
        set: |options, text| store(&mut options.profile, Path::new(text)),
    },
    Row {
        name: "profile_rate",
        choices: "none, or a size such as 512K",
        changes_in_region: false,
        set: |options, text| store(&mut options.profile_rate, limit(text)),
    },
    Row {
        name: "profile_signal",
        choices: "none, or a signal that can be caught and is no fault",
        changes_in_region: false,
        set: |options, text| {
            let usable = value::signal(text).filter(|&n| signal::is_usable(n)).map(Some);
            store(&mut options.profile_signal, usable.or(choice(text, &[("none", None)])))
        },
    },
];

fn store<T>(field: &mut T, value: Option<T>) -> Option<()> {
    value.map(|value| *field = value)
}

fn mode(text: &[u8]) -> Option<Mode> {
    let forced = switch(text).map(|on| if on { Mode::On } else { Mode::Off });
    forced.or(choice(text, &[("auto", Mode::Auto)]))
}

/// Returns `Some(None)` if the text is "auto", and otherwise `number` if it lies between 1 and
/// `most`.
fn auto_or(text: &[u8], number: Option<usize>, most: usize) -> Option<Option<usize>> {
    choice(text, &[("auto", None)]).or(number.filter(|n| (1..=most).contains(n)).map(Some))
}

/// Reads a size that is a limit. Returns `Some(None)` if the text says that there is no limit.
fn limit(text: &[u8]) -> Option<Option<usize>> {
    let sized = size(text).map(|size| Some(size).filter(|&size| size > 0));
    sized.or(choice(text, &[("none", None), ("off", None)]))
}
