//! Source lines, from the DWARF tables of an ELF file.
//!
//! `go tool pprof` can read these tables by itself, but then loses the name of every function that
//! the compiler has cloned or also inlined somewhere.

use crate::os::elf::Elf;
use gimli::{AttributeValue, DebugLine, DebugLineOffset, EndianSlice, LittleEndian};
use std::ffi::CStr;
use std::ops::Range;

type Bytes<'a> = EndianSlice<'a, LittleEndian>;
type Header<'a> = gimli::LineProgramHeader<Bytes<'a>>;

pub struct Line<'a> {
    pub number: usize,
    file: u64,
    header: &'a Header<'a>,
    strings: &'a [u8],
}

impl<'a> Line<'a> {
    /// The source's directory, which may be empty, and its name.
    pub fn file(&self) -> Option<[&'a [u8]; 2]> {
        let text = |value: AttributeValue<Bytes<'a>>| match value {
            AttributeValue::String(text) => Some(text.slice()),
            AttributeValue::DebugLineStrRef(offset) => {
                CStr::from_bytes_until_nul(self.strings.get(offset.0..)?).ok().map(CStr::to_bytes)
            }
            _ => None,
        };
        let file = self.header.file(self.file)?;
        let name = text(file.path_name())?;
        let directory = file.directory(self.header).filter(|_| !name.starts_with(b"/"));
        Some([directory.and_then(text).unwrap_or_default(), name])
    }
}

/// Gives `visit` stretches of addresses within the file, each with its line.
pub fn for_each_line(elf: &Elf, mut visit: impl FnMut(Range<usize>, Line<'_>)) -> Option<()> {
    let (section, strings) = (elf.section(c".debug_line")?, elf.section(c".debug_line_str"));
    let (tables, strings) = (DebugLine::new(&section, LittleEndian), strings.unwrap_or_default());
    let mut offset = 0;
    while let Ok(table) = tables.program(DebugLineOffset(offset), 8, None, None) {
        let header = table.header();
        offset += header.unit_length() + usize::from(header.format().initial_length_size());
        let (mut rows, mut earlier) = (table.rows(), None::<gimli::LineRow>);
        // The linker leaves the rows of functions that it has discarded at address 0.
        let mut is_discarded = false;
        while let Ok(Some((header, row))) = rows.next_row() {
            match earlier {
                None => is_discarded = row.address() == 0,
                Some(from) if !is_discarded => {
                    let number = from.line().map_or(0, |line| line.get() as usize);
                    let line = Line { number, file: from.file_index(), header, strings: &strings };
                    visit(from.address() as usize..row.address() as usize, line);
                }
                Some(_) => {}
            }
            earlier = Some(*row).filter(|row| !row.end_sequence());
        }
    }
    Some(())
}
