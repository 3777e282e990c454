//! The mounted file systems, as `/proc/self/mountinfo` lists them.

use super::proc_file;

pub const PATH: &str = "/proc/self/mountinfo";

#[derive(Clone, Copy)]
pub struct Mount<'a> {
    /// The directory of the file system that can be seen at `point`.
    pub root: &'a [u8],
    pub point: &'a [u8],
    pub file_system: &'a [u8],
    /// The file system's options, with commas between them.
    pub options: &'a [u8],
}

impl<'a> Mount<'a> {
    /// Reads one line of the list.
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        let mut fields = line.split(|&byte| byte == b' ');
        let (root, point) = (fields.nth(3)?, fields.next()?);
        fields.find(|&field| field == b"-")?;
        Some(Self { root, point, file_system: fields.next()?, options: fields.nth(1)? })
    }
}

/// Each line of the list, or `None` for one that makes no sense.
pub fn parse(list: &[u8]) -> impl Iterator<Item = Option<Mount<'_>>> {
    proc_file::lines(list).map(Mount::parse)
}
