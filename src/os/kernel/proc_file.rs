//! Reading the files in `/proc` and `/sys` when the path or the length isn't known beforehand.
//!
//! Large buffers are mapped, because a stopped thread may hold `malloc`'s lock and a fiber's stack
//! may have little to spare. Mapping one costs more than the reading, so small ones aren't.

use crate::os::{Descriptor, MappedVec, PAGE};
use std::ffi::CStr;
use std::fmt::{self, Write as _};
use std::io::Write as _;

/// Most paths are shorter than this, and any number is shorter than that.
const SHORT_PATH: usize = 256;
const LONGEST_NUMBER: usize = 32;

/// Opens the file for reading.
pub fn open(path: fmt::Arguments<'_>) -> Option<Descriptor> {
    let (mut short, mut long) = ([0; SHORT_PATH], MappedVec::new());
    let text = match write!(&mut short[..], "{path}\0") {
        Ok(()) => &short[..],
        Err(_) => write!(long, "{path}\0").ok().map(|()| &long[..])?,
    };
    Descriptor::open(CStr::from_bytes_until_nul(text).ok()?)
}

/// Reads the whole file. Such a file has no length to ask for, and comes a page at a time.
pub fn read(path: fmt::Arguments<'_>) -> Option<MappedVec<u8>> {
    let (file, mut contents) = (open(path)?, MappedVec::<u8>::new());
    contents.reserve(2 * PAGE).ok()?;
    loop {
        contents.reserve(PAGE).ok()?;
        // SAFETY: the room is mapped, and the call fills as much of it as it says.
        unsafe {
            let room = std::slice::from_raw_parts_mut(contents.end(), contents.room());
            match file.read_at(room, contents.len())? {
                0 => return Some(contents),
                read => contents.set_len(contents.len() + read),
            }
        }
    }
}

/// Reads a file that holds one number.
pub fn read_number(path: fmt::Arguments<'_>) -> Option<usize> {
    number(open(path)?.read_text(&mut [0; LONGEST_NUMBER])?.as_bytes(), "")
}

pub fn lines(file: &[u8]) -> impl Iterator<Item = &[u8]> {
    file.split(|&byte| byte == b'\n').filter(|line| !line.is_empty())
}

/// The number that follows `label` on the first line that begins with it.
pub fn number(file: &[u8], label: &str) -> Option<usize> {
    let rest = lines(file).find_map(|line| line.strip_prefix(label.as_bytes()))?;
    str::from_utf8(rest).ok()?.split_ascii_whitespace().next()?.parse().ok()
}
