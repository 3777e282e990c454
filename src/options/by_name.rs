//! Setting an option from its name and its value as text, by way of the table.

use super::Options;
use super::table::{Row, TABLE};
use super::value::Word;
use crate::os::report;
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OptionError {
    UnknownName,
    BadValue {
        choices: &'static str,
    },
    /// The option can't change inside a region.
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
    /// Sets the option, and returns the number of its row in the table.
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
    use crate::options::HeapChoice;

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
