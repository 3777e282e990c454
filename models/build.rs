//! This script copies the library's source files into `OUT_DIR`, where the crate includes them.
//!
//! A copy differs from its original in three ways. It takes its atomics, cells and clock from the
//! checker. Some of its tuning constants are smaller. And it has the bugs of `bugs.rs`, each behind
//! a switch that is off unless a test plants that bug. Every line keeps its number.

mod bugs;

use bugs::{BUGS, Bug};
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// These files of the library's `src/` are copied.
const FILES: [&str; 9] = [
    "collector/references/barrier.rs",
    "mark/findings.rs",
    "mark/global_worklist.rs",
    "mark/worker_pool.rs",
    "os/types/event_count.rs",
    "os/types/lock.rs",
    "threads/handshake.rs",
    "threads/parking.rs",
    "threads/world.rs",
];

/// The checker has stand-ins for these parts of the standard library.
const STAND_INS: [(&str, &str); 3] = [
    ("std::sync::atomic", "crate::checker::atomic"),
    ("std::cell::UnsafeCell", "crate::checker::cell::UnsafeCell"),
    ("std::time", "crate::checker::clock"),
];

/// The checker would not see what a copy did with these parts of the standard library.
const UNCHECKED: [&str; 4] = ["std::sync", "std::thread", "std::{", "core::"];

/// These constants get smaller values, so that a short execution reaches the code behind them.
const CONSTANTS: [(&str, &str, &str); 5] = [
    ("mark/worker_pool.rs", "const SOLO_QUANTA: usize = ", "1"),
    ("os/types/event_count.rs", "const SPINS: u32 = ", "0"),
    ("os/types/lock.rs", "const SPINS: u32 = ", "0"),
    ("threads/handshake.rs", "const SPINS: u32 = ", "0"),
    ("threads/handshake.rs", "const WAKE_FANOUT: i32 = ", "1"),
];

fn main() {
    let out = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    for file in FILES {
        let (original, copy) = (Path::new("../src").join(file), out.join(file));
        println!("cargo::rerun-if-changed={}", original.display());
        let text = fs::read_to_string(&original).unwrap_or_else(|it| panic!("src/{file}: {it}"));
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::write(copy, adapt(file, &text)).unwrap();
    }
    let names: String = BUGS.iter().map(|bug| format!("{},", bug.name)).collect();
    let declaration = format!("#[derive(Clone, Copy, Debug, PartialEq)] pub enum Bug {{{names}}}");
    fs::write(out.join("bug.rs"), declaration).unwrap();
}

fn adapt(file: &str, original: &str) -> String {
    let without_tests = original.split("#[cfg(test)]\nmod tests").next().unwrap();
    // An included file can't have a module's documentation.
    let mut text = add_bugs(file, without_tests).replace("//!", "// ");
    for (_, declaration, value) in CONSTANTS.iter().filter(|(home, ..)| *home == file) {
        let start = find_once(file, &text, declaration).end;
        let end = start + text[start..].find(';').unwrap();
        text.replace_range(start..end, value);
    }
    for (real, stand_in) in STAND_INS {
        text = text.replace(real, stand_in);
    }
    for path in UNCHECKED {
        assert!(!text.contains(path), "src/{file} uses `{path}`, which has no stand-in");
    }
    text
}

/// Puts each bug's switch around the expression that the bug replaces. Such expressions may nest.
fn add_bugs(file: &str, original: &str) -> String {
    let mut insertions = Vec::new();
    for Bug { name, context, right, wrong, .. } in BUGS.iter().filter(|bug| bug.file == file) {
        let start = find_once(file, original, &format!("{right}{context}")).start;
        let switch = format!("(if crate::Bug::{name}.is_planted() {{ {wrong} }} else {{ ");
        insertions.push((start, right.len(), switch));
        insertions.push((start + right.len(), 0, " })".to_owned()));
    }
    // Inserting from the end keeps the positions valid. Of two switches at one position, that of the
    // longer expression is inserted last, and so comes first.
    insertions.sort_by_key(|&(position, length, _)| (std::cmp::Reverse(position), length));
    let mut text = original.to_owned();
    for (position, _, insertion) in insertions {
        text.insert_str(position, &insertion);
    }
    text
}

fn find_once(file: &str, text: &str, wanted: &str) -> Range<usize> {
    match text.match_indices(wanted).collect::<Vec<_>>()[..] {
        [(start, _)] => start..start + wanted.len(),
        ref all => panic!(
            "src/{file} has `{wanted}` {} times, and the models expect it once: update \
             models/bugs.rs or models/build.rs",
            all.len()
        ),
    }
}
