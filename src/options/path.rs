//! The paths that options name.

use crate::os::Text;
use std::ffi::CStr;
use std::fmt::Write;

const LONGEST_PATH: usize = 1023;

/// A path held in place, so that options own no `malloc`ed memory between regions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Path([u8; LONGEST_PATH + 1]);

impl Path {
    pub const NONE: Self = Self([0; LONGEST_PATH + 1]);

    pub fn new(text: &[u8]) -> Option<Self> {
        Self::join(&[text.trim_ascii()])
    }

    /// Returns the path as a C string, or `None` if the path is empty.
    pub fn get(&self) -> Option<&CStr> {
        CStr::from_bytes_until_nul(&self.0).ok().filter(|path| !path.is_empty())
    }

    /// The same path as seen from `directory`. Returns `None` if this path is empty, or the result
    /// would be too long.
    pub fn within(&self, directory: &CStr) -> Option<Self> {
        let name = self.get()?.to_bytes();
        if name.starts_with(b"/") {
            Some(*self)
        } else {
            Self::join(&[directory.to_bytes(), b"/", name])
        }
    }

    pub fn join(parts: &[&[u8]]) -> Option<Self> {
        let mut path = Self::NONE;
        let mut out = &mut path.0[..LONGEST_PATH];
        parts.iter().try_for_each(|part| std::io::Write::write_all(&mut out, part)).ok()?;
        Some(path)
    }

    /// The path with its first `%p` replaced by the process id.
    pub fn for_process(&self, process: u32) -> Option<Self> {
        let text = self.get()?.to_bytes();
        let Some(at) = text.windows(2).position(|pair| pair == b"%p") else { return Some(*self) };
        let mut id = Text::<{ "4294967295".len() + 1 }>::new();
        write!(id, "{process}").ok()?;
        Self::join(&[&text[..at], id.as_bytes(), &text[at + 2..]])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_keeps_its_case_and_takes_the_process_id() {
        let path = Path::new(b" My Trace-%p.json ").unwrap().for_process(7).unwrap();
        assert_eq!(path.get(), Some(c"My Trace-7.json"));
    }
}
