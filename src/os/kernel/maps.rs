//! The process's mappings, as `/proc` lists them.

use super::proc_file;
use crate::os::{Address, MappedVec, Span};

pub struct Maps(MappedVec<u8>);

/// One line of the list.
#[derive(Clone, Copy)]
pub struct Area<'a> {
    pub span: Span,
    pub private: bool,
    has_inode: bool,
    /// The path of the file, or the kernel's name for what is mapped.
    name: &'a [u8],
}

impl Maps {
    /// Returns `None` if the list is missing or makes no sense.
    pub fn read() -> Option<Self> {
        let maps = Self(proc_file::read(format_args!("/proc/thread-self/maps"))?);
        let makes_sense = maps.lines().all(|line| Area::parse(line).is_some());
        makes_sense.then_some(maps)
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.0.strip_suffix(b"\n").unwrap_or_default().split(|&byte| byte == b'\n')
    }

    /// The mappings in order of address.
    pub fn areas(&self) -> impl Iterator<Item = Area<'_>> {
        self.lines().filter_map(Area::parse)
    }
}

impl<'a> Area<'a> {
    fn parse(line: &'a [u8]) -> Option<Self> {
        let mut fields = line.splitn(6, |&byte| byte == b' ');
        let (start, end) = str::from_utf8(fields.next()?).ok()?.split_once('-')?;
        let address = |text| usize::from_str_radix(text, 16).ok().map(Address);
        Some(Self {
            span: Span::new(address(start)?, address(end)?),
            private: *fields.next()?.get(3)? == b'p',
            has_inode: fields.nth(2)? != b"0",
            name: fields.next().unwrap_or_default().trim_ascii_start(),
        })
    }

    /// Whether the mapping keeps a file open, or a System V segment attached. Shared anonymous
    /// memory has an inode too, but the program has no other way to get at it.
    pub fn holds_file(self) -> bool {
        let is_anonymous = self.is_named(b"/dev/zero") || self.is_named(b"[anon");
        // A segment's id stands in for its inode, and may be zero.
        self.has_inode && !is_anonymous || self.is_named(b"/SYSV")
    }

    /// Whether the mapping is a queue of asynchronous I/O, from `io_setup` or `io_uring_setup`.
    pub fn is_io_queue(self) -> bool {
        self.is_named(b"/[aio]") || self.is_named(b"anon_inode:[io_uring]")
    }

    fn is_named(self, prefix: &[u8]) -> bool {
        self.name.starts_with(prefix)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holds_file(inode_and_name: &str) -> bool {
        let line = format!("1000-2000 rw-s 00000000 00:01 {inode_and_name}");
        Area::parse(line.as_bytes()).unwrap().holds_file()
    }

    #[test]
    fn files_and_segments_are_told_from_anonymous_memory() {
        for file in ["7     /data/a b.db", "7 /memfd:x (deleted)", "0  /SYSV00000000 (deleted)"] {
            assert!(holds_file(file), "{file}");
        }
        for memory in ["0", "0 ", "0    [heap]", "7  /dev/zero (deleted)", "7  [anon_shmem:x]"] {
            assert!(!holds_file(memory), "{memory}");
        }
    }
}
