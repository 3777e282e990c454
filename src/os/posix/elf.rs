//! The functions in an ELF file's symbol table, which has the ones that the loader doesn't know.
//! The file may hold anything by now, so nothing in it is trusted.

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
const TYPE_BITS: u8 = 0xf;
const FUNCTION: u8 = 2;

/// Gives `visit` each function's addresses within the file, and its name. It is a cancellation
/// point, and may call `malloc`.
pub fn for_each_function(path: &CStr, mut visit: impl FnMut(Range<usize>, &[u8])) -> Option<()> {
    let path = OsStr::from_bytes(path.to_bytes());
    let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path).ok()?;
    // SAFETY: all these types are made of integers.
    let (symbols, names) = unsafe {
        let header = *read::<Header>(&file, 0, size_of::<Header>() as u64)?.first()?;
        header.e_ident.starts_with(MAGIC).then_some(())?;
        let bytes = u64::from(header.e_shnum) * size_of::<Section>() as u64;
        let sections = read::<Section>(&file, header.e_shoff, bytes)?;
        let find = |kind| sections.iter().find(|section| section.sh_type == kind);
        let symbols = find(ALL_SYMBOLS).or_else(|| find(EXPORTED_SYMBOLS))?;
        let names = sections.get(symbols.sh_link as usize)?;
        (
            read::<Symbol>(&file, symbols.sh_offset, symbols.sh_size)?,
            read::<u8>(&file, names.sh_offset, names.sh_size)?,
        )
    };
    for symbol in symbols.iter().filter(|symbol| symbol.st_info & TYPE_BITS == FUNCTION) {
        let name = names.get(symbol.st_name as usize..).map(CStr::from_bytes_until_nul);
        if let (Some(Ok(name)), start) = (name, symbol.st_value as usize) {
            visit(start..start.saturating_add(symbol.st_size as usize), name.to_bytes());
        }
    }
    Some(())
}

/// # Safety
/// Any bytes are a valid `T`.
unsafe fn read<T: Copy>(file: &File, offset: u64, bytes: u64) -> Option<MappedVec<T>> {
    (offset.checked_add(bytes)? <= file.metadata().ok()?.len()).then_some(())?;
    let (mut items, count) = (MappedVec::<T>::new(), bytes as usize / size_of::<T>());
    items.reserve(count).ok()?;
    // SAFETY: there is room, a fresh mapping is zeroed, and the caller vouches for the type.
    unsafe {
        let room = std::slice::from_raw_parts_mut(items.end().cast(), count * size_of::<T>());
        file.read_exact_at(room, offset).ok()?;
        items.set_len(count);
    }
    Some(items)
}
