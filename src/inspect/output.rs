//! Buffered text output that needs no `malloc`, and the escapes that make any name fit to print.

use crate::os::{KIB, MappedVec, OutOfMemory};
use crate::profile::{Label, Names};
use std::fmt::{self, Display, Write};
use std::io;

const BUFFER: usize = 256 * KIB;

/// A buffered writer. After the first failure it discards what it gets, and [`Output::finish`]
/// reports that failure.
pub struct Output<W> {
    destination: W,
    buffer: MappedVec<u8>,
    status: io::Result<()>,
}

impl<W: io::Write> Output<W> {
    pub fn new(destination: W) -> Result<Self, OutOfMemory> {
        let mut buffer = MappedVec::new();
        buffer.reserve(BUFFER)?;
        Ok(Self { destination, buffer, status: Ok(()) })
    }

    pub fn has_failed(&self) -> bool {
        self.status.is_err()
    }

    #[inline]
    fn bytes(&mut self, bytes: &[u8]) {
        if bytes.len() > self.buffer.room() {
            self.drain();
        }
        if let Err(error) = self.buffer.extend(bytes) {
            self.status = Err(error.into());
        }
    }

    fn drain(&mut self) {
        if self.status.is_ok() {
            self.status = self.destination.write_all(&self.buffer);
        }
        self.buffer.truncate(0);
    }

    pub fn print(&mut self, text: impl Display) {
        let _ = write!(self, "{text}");
    }

    /// Writes a line of numbers with a comma before each, except at the start of the `first` row.
    /// Such lines are most of a snapshot, and `fmt` would take several times as long over them.
    #[inline]
    pub fn row<const N: usize>(&mut self, numbers: [usize; N], first: bool) {
        const LONGEST_NUMBER: usize = ",18446744073709551615".len();
        let mut text = [[b'\n'; LONGEST_NUMBER + 1]; N];
        let text = text.as_flattened_mut();
        let mut start = text.len() - 1;
        for mut number in numbers.into_iter().rev() {
            for _ in 0..=number.checked_ilog10().unwrap_or(0) {
                start -= 1;
                text[start] = b'0' + (number % 10) as u8;
                number /= 10;
            }
            start -= 1;
            text[start] = b',';
        }
        self.bytes(&text[start + usize::from(first)..]);
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.drain();
        self.status?;
        self.destination.flush()?;
        Ok(self.destination)
    }
}

impl<W: io::Write> Write for Output<W> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.bytes(text.as_bytes());
        Ok(())
    }
}

/// Any bytes, shown as text. Bytes that aren't UTF-8 become `\xff` and the like.
pub struct Name<'a>(pub &'a [u8]);

impl Display for Name<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut chunks = self.0.utf8_chunks();
        chunks.try_for_each(|part| write!(out, "{}{}", part.valid(), part.invalid().escape_ascii()))
    }
}

/// The name of an object's type, and the function that allocated it if that is known.
pub struct Description<'a>(pub &'a [u8], pub Option<Label>, pub &'a Names);

impl Display for Description<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(kind, allocator, names) = *self;
        match allocator.map(|label| names.get(label).to_bytes()).filter(|name| !name.is_empty()) {
            Some(function) => write!(out, "{} from {}", Name(kind), Name(function)),
            None => Name(kind).fmt(out),
        }
    }
}

/// A writer that passes each character to a function.
struct EachChar<F>(F);

impl<F: FnMut(char) -> fmt::Result> Write for EachChar<F> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.chars().try_for_each(&mut self.0)
    }
}

/// Text that stays on its line and can't command a terminal.
pub struct OneLine<T>(pub T);

impl<T: Display> Display for OneLine<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escape = |c: char| {
            if c.is_control() { c.escape_default().fmt(out) } else { out.write_char(c) }
        };
        write!(EachChar(escape), "{}", self.0)
    }
}

/// A JSON string. It is all ASCII, as V8's are, so a reader may cut the file anywhere.
pub struct Quoted<T>(pub T);

impl<T: Display> Display for Quoted<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_char('"')?;
        let escape = |c: char| match c {
            '"' | '\\' => write!(out, "\\{c}"),
            ' '..='~' => out.write_char(c),
            _ => {
                c.encode_utf16(&mut [0; 2]).iter().try_for_each(|unit| write!(out, "\\u{unit:04x}"))
            }
        };
        write!(EachChar(escape), "{}", self.0)?;
        out.write_char('"')
    }
}
