//! Sections and functions of an ELF file, which tells more than the loader knows.
//!
//! The file may hold anything by now, so nothing in it is trusted. Reading it is a cancellation
//! point, and may call `malloc`.

use crate::os::MappedVec;
use libc::{Elf64_Ehdr as Header, Elf64_Shdr as Section, Elf64_Sym as Symbol};
use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, OpenOptionsExt};

const MAGIC: &[u8] = b"\x7fELF\x02\x01";
const ALL_SYMBOLS: u32 = 2;
const EXPORTED_SYMBOLS: u32 = 11;
const COMPRESSED: u64 = 0x800;
const TYPE_BITS: u8 = 0xf;
const FUNCTION: u8 = 2;

pub struct Elf {
    file: File,
    sections: MappedVec<Section>,
    section_names: usize,
}

impl Elf {
    pub fn open(path: &CStr) -> Option<Self> {
        let path = OsStr::from_bytes(path.to_bytes());
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path).ok()?;
        let header = *read::<Header>(&file, 0, size_of::<Header>() as u64)?.first()?;
        header.e_ident.starts_with(MAGIC).then_some(())?;
        let bytes = u64::from(header.e_shnum) * size_of::<Section>() as u64;
        let sections = read(&file, header.e_shoff, bytes)?;
        Some(Self { file, sections, section_names: header.e_shstrndx.into() })
    }

    fn contents<T: Plain>(&self, section: &Section) -> Option<MappedVec<T>> {
        (section.sh_flags & COMPRESSED == 0).then_some(())?;
        read(&self.file, section.sh_offset, section.sh_size)
    }

    pub fn section(&self, name: &CStr) -> Option<MappedVec<u8>> {
        let names = self.contents(self.sections.get(self.section_names)?)?;
        self.contents(self.sections.iter().find(|it| string(&names, it.sh_name) == Some(name))?)
    }

    /// Gives `visit` each function's addresses within the file, and its name.
    pub fn for_each_function(&self, mut visit: impl FnMut(Range<usize>, &[u8])) -> Option<()> {
        let find = |kind| self.sections.iter().find(|section| section.sh_type == kind);
        let table = find(ALL_SYMBOLS).or_else(|| find(EXPORTED_SYMBOLS))?;
        let names = self.contents(self.sections.get(table.sh_link as usize)?)?;
        let symbols = self.contents::<Symbol>(table)?;
        for symbol in symbols.iter().filter(|symbol| symbol.st_info & TYPE_BITS == FUNCTION) {
            if let (Some(name), start) = (string(&names, symbol.st_name), symbol.st_value as usize)
            {
                visit(start..start.saturating_add(symbol.st_size as usize), name.to_bytes());
            }
        }
        Some(())
    }
}

fn string(table: &[u8], offset: u32) -> Option<&CStr> {
    CStr::from_bytes_until_nul(table.get(offset as usize..)?).ok()
}

/// # Safety
/// Any bytes are a valid value.
unsafe trait Plain: Copy {}
// SAFETY: a `u8` is an integer.
unsafe impl Plain for u8 {}
// SAFETY: an ELF header is made of integers.
unsafe impl Plain for Header {}
// SAFETY: a section header is made of integers.
unsafe impl Plain for Section {}
// SAFETY: a symbol is made of integers.
unsafe impl Plain for Symbol {}

fn read<T: Plain>(file: &File, offset: u64, bytes: u64) -> Option<MappedVec<T>> {
    (offset.checked_add(bytes)? <= file.metadata().ok()?.len()).then_some(())?;
    let (mut items, count) = (MappedVec::<T>::new(), bytes as usize / size_of::<T>());
    items.reserve(count).ok()?;
    // SAFETY: there is room, a fresh mapping is zeroed, and the type is plain.
    unsafe {
        let room = std::slice::from_raw_parts_mut(items.end().cast(), count * size_of::<T>());
        file.read_exact_at(room, offset).ok()?;
        items.set_len(count);
    }
    Some(items)
}
