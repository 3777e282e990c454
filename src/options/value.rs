//! Reading option names and values as people write them. Nothing here allocates.

use std::time::Duration;

const LONGEST_WORD: usize = 48;
/// A number may have this many digits after the point. More couldn't change a size.
const MOST_DECIMALS: usize = 13;

/// Text in lower case, without spaces, and with underscores for hyphens.
pub struct Word {
    bytes: [u8; LONGEST_WORD],
    len: usize,
}

impl Word {
    pub fn new(text: &[u8]) -> Option<Self> {
        let mut word = Self { bytes: [0; LONGEST_WORD], len: 0 };
        for &byte in text.iter().filter(|byte| !byte.is_ascii_whitespace()) {
            *word.bytes.get_mut(word.len)? =
                if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() };
            word.len += 1;
        }
        Some(word)
    }

    fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.len]).unwrap_or("?")
    }

    fn split_unit(&self) -> (&str, &str) {
        let text = self.as_str();
        text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()))
    }

    pub fn is(&self, text: &str) -> bool {
        self.as_str() == text
    }
}

pub fn choice<T: Copy>(text: &[u8], choices: &[(&str, T)]) -> Option<T> {
    let word = Word::new(text)?;
    choices.iter().find(|(name, _)| word.is(name)).map(|&(_, value)| value)
}

pub fn switch(text: &[u8]) -> Option<bool> {
    match Word::new(text)?.as_str() {
        "1" | "on" | "true" | "yes" => Some(true),
        "0" | "off" | "false" | "no" => Some(false),
        _ => None,
    }
}

pub fn count(text: &[u8]) -> Option<usize> {
    Word::new(text)?.as_str().parse().ok()
}

pub fn percent(text: &[u8]) -> Option<usize> {
    let text = text.trim_ascii();
    count(text.strip_suffix(b"%").unwrap_or(text))
}

/// Reads a signal: its number, or the name of one of the signals that make sense here.
pub fn signal(text: &[u8]) -> Option<i32> {
    let word = Word::new(text)?;
    match word.as_str().strip_prefix("sig").unwrap_or(word.as_str()) {
        "pwr" => Some(libc::SIGPWR),
        "usr1" => Some(libc::SIGUSR1),
        "usr2" => Some(libc::SIGUSR2),
        "urg" => Some(libc::SIGURG),
        "xcpu" => Some(libc::SIGXCPU),
        "rtmin" => Some(libc::SIGRTMIN()),
        other => match other.strip_prefix("rtmin+") {
            Some(offset) => libc::SIGRTMIN().checked_add(offset.parse().ok()?),
            None => other.parse().ok(),
        },
    }
}

/// Reads a size: bytes, or a decimal number of K, M, G or T. The units are powers of 1024, however
/// they are spelled.
pub fn size(text: &[u8]) -> Option<usize> {
    let word = Word::new(text)?;
    let (number, unit) = word.split_unit();
    let shift = match unit {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 10,
        "m" | "mb" | "mib" => 20,
        "g" | "gb" | "gib" => 30,
        "t" | "tb" | "tib" => 40,
        _ => return None,
    };
    scaled(number, 1 << shift)
}

/// Reads a time: a decimal number of s, ms, us or ns, which must come to at least a nanosecond.
pub fn duration(text: &[u8]) -> Option<Duration> {
    let word = Word::new(text)?;
    let (number, unit) = word.split_unit();
    let nanoseconds = match unit {
        "s" => 1_000_000_000,
        "ms" => 1_000_000,
        "us" | "\u{b5}s" | "\u{3bc}s" => 1_000,
        "ns" => 1,
        _ => return None,
    };
    scaled(number, nanoseconds).filter(|&it| it > 0).map(|it| Duration::from_nanos(it as u64))
}

fn scaled(number: &str, unit: u128) -> Option<usize> {
    let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));
    if whole.is_empty() && decimals.is_empty() || decimals.len() > MOST_DECIMALS {
        return None;
    }
    let digits = whole.chars().chain(decimals.chars()).try_fold(0u128, |value, digit| {
        value.checked_mul(10)?.checked_add(digit.to_digit(10)?.into())
    })?;
    (digits.checked_mul(unit)? / 10u128.pow(decimals.len() as u32)).try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_size_agree() {
        for text in ["512M", "512MB", "512 MiB", "0.5g", ".5 G", "536870912", "524288k"] {
            assert_eq!(size(text.as_bytes()), Some(512 << 20), "{text}");
        }
    }

    #[test]
    fn malformed_sizes_are_refused() {
        for text in ["", "M", ".", "-1", "1.2.3M", "12Q", "1e9", "99999999999T", "5\u{e9}"] {
            assert_eq!(size(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn a_time_needs_its_unit() {
        for text in ["2ms", "2 MS", "0.002s", "2000us", "2000\u{b5}s"] {
            assert_eq!(duration(text.as_bytes()), Some(Duration::from_millis(2)), "{text}");
        }
        assert_eq!(["2", "0ms", "-1s", "ms"].map(|text| duration(text.as_bytes())), [None; 4]);
    }
}
