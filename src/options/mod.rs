//! The options: one table that serves `gc_set_option` and `TIDEMARK_OPTIONS`.

mod path;
mod table;
mod value;

pub use path::Path;

use crate::heap::Padding;
use crate::os::{KIB, report};
use std::fmt;
use std::time::Duration;
use table::{Row, TABLE};
use value::Word;

/// Rarely used by programs, and unlike a real-time signal it is never queued.
const DEFAULT_SIGNAL: i32 = libc::SIGPWR;
/// A sample takes microseconds, which is a few percent of the time to allocate this much.
const DEFAULT_PROFILE_RATE: usize = 512 * KIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeapChoice {
    Auto,
    Blocks,
    List,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Used while it pays.
    Auto,
    On,
    Off,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Options {
    pub heap: HeapChoice,
    pub up_to_frame: bool,
    pub globals: bool,
    pub precise: bool,
    pub pad: Padding,
    /// In percent.
    pub growth: Option<usize>,
    pub max_heap: Option<usize>,
    pub stress: usize,
    pub verify: bool,
    pub log: bool,
    pub markers: Option<usize>,
    pub signal: i32,
    pub generational: Mode,
    pub concurrent: Mode,
    pub trace: Path,
    pub huge_pages: bool,
    pub fork_marking: Mode,
    pub pause: Option<Duration>,
    pub profile: Path,
    pub profile_rate: Option<usize>,
    pub profile_signal: Option<i32>,
    /// For embedders: the room that `growth=auto` gives, in percent of the usual.
    pub generosity: usize,
    /// For embedders: the most that an object with a finalizer counts for, in bytes.
    pub finalizer_weight: usize,
    /// For embedders: objects may hold code.
    pub executable: bool,
    /// For embedders: no automatic collection while the heap is smaller than this.
    pub min_heap: usize,
    /// For embedders: pointers in the heap count at any offset, not only at displacements.
    pub interior_pointers: bool,
    /// A bit for each row of the table that the environment has set.
    pub from_environment: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OptionError {
    UnknownName,
    BadValue {
        choices: &'static str,
    },
    /// It can't change inside a region.
    Fixed,
}

impl fmt::Display for OptionError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownName => {
                write!(out, "unknown option; the options are: {}", TABLE[0].name)?;
                TABLE[1..].iter().try_for_each(|row| write!(out, ", {}", row.name))
            }
            Self::BadValue { choices } => write!(out, "bad value; the choices are: {choices}"),
            Self::Fixed => write!(out, "can't change inside a region"),
        }
    }
}

impl Options {
    pub const DEFAULT: Self = Self {
        heap: HeapChoice::Auto,
        up_to_frame: false,
        globals: true,
        precise: false,
        pad: Padding::Auto,
        growth: None,
        max_heap: None,
        stress: 0,
        verify: false,
        log: false,
        markers: None,
        signal: DEFAULT_SIGNAL,
        generational: Mode::Auto,
        concurrent: Mode::Auto,
        trace: Path::NONE,
        huge_pages: true,
        fork_marking: Mode::Auto,
        pause: None,
        profile: Path::NONE,
        profile_rate: None,
        profile_signal: None,
        generosity: 100,
        finalizer_weight: 10_000,
        executable: false,
        min_heap: 0,
        interior_pointers: true,
        from_environment: 0,
    };

    /// The mean bytes between samples. Any of the profile's options turns sampling on.
    pub fn sampling_rate(&self) -> Option<usize> {
        let wanted = self.profile.get().is_some() || self.profile_signal.is_some();
        self.profile_rate.or(wanted.then_some(DEFAULT_PROFILE_RATE))
    }

    /// Returns the row that it used.
    fn apply(&mut self, name: &[u8], value: &[u8]) -> Result<usize, OptionError> {
        let name = Word::new(name).ok_or(OptionError::UnknownName)?;
        let number =
            TABLE.iter().position(|row| name.is(row.name)).ok_or(OptionError::UnknownName)?;
        let Row { set, choices, .. } = TABLE[number];
        set(self, value).map(|()| number).ok_or(OptionError::BadValue { choices })
    }

    pub fn set(&mut self, name: &[u8], value: &[u8]) -> Result<(), OptionError> {
        self.apply(name, value).map(drop)
    }

    /// Sets an option of a region that is open, unless the environment has the say over it.
    pub fn set_in_region(&mut self, name: &[u8], value: &[u8]) -> Result<(), OptionError> {
        let mut changed = *self;
        let number = changed.apply(name, value)?;
        if changed != *self && !TABLE[number].changes_in_region {
            return Err(OptionError::Fixed);
        }
        if self.from_environment & 1 << number == 0 {
            *self = changed;
        }
        Ok(())
    }

    /// Applies a list such as `heap=list,max_heap=512M`. A name alone means `name=on`.
    pub fn override_with(&mut self, list: &[u8], complain: bool) {
        for item in list.split(|&byte| byte == b',').map(<[u8]>::trim_ascii) {
            let mut parts = item.splitn(2, |&byte| byte == b'=');
            match self.apply(parts.next().unwrap_or_default(), parts.next().unwrap_or(b"on")) {
                Ok(number) => self.from_environment |= 1 << number,
                Err(error) if complain && !item.is_empty() => {
                    report!("TIDEMARK_OPTIONS: ignoring `{:.100}`: {error}", item.escape_ascii());
                }
                Err(_) => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_environment_overrides_the_program() {
        let mut options = Options::DEFAULT;
        options.override_with(b" Max-Heap = 1 MiB ,, nonsense=1, log", false);
        assert_eq!(options.set_in_region(b"max_heap", b"2M"), Ok(()));
        assert_eq!((options.max_heap, options.log), (Some(1 << 20), true));
    }

    #[test]
    fn a_fixed_option_refuses_only_a_change() {
        let mut options = Options::DEFAULT;
        assert_eq!(options.set_in_region(b"heap", b"auto"), Ok(()));
        assert_eq!(options.set_in_region(b"heap", b"list"), Err(OptionError::Fixed));
        assert_eq!(options.heap, HeapChoice::Auto);
    }
}
