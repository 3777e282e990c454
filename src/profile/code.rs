//! The places in the program's code that stacks go through, with their files and functions.
//!
//! A place's file is noted when it is first seen, since the library may be closed before the
//! profile is written. The files are read only when names are wanted.

use super::lines::for_each_line;
use crate::heap::AddressMap;
use crate::os::elf::Elf;
use crate::os::{Address, MappedVec, OutOfMemory, Span, loader, replacement, thread};
use std::ffi::CStr;
use std::fmt::Write;
use std::ops::Range;

/// The names of the collector's shared libraries. If the collector is linked in any other way, its
/// code can't be told from the program's.
const OWN_FILES: [&[u8]; 2] = [b"libtidemark.so", b"libgc.so"];

/// Where a name starts among the [`Names`].
#[derive(Clone, Copy)]
pub struct Label(pub usize);

/// Strings that end with a NUL, one after the other.
#[derive(Default)]
pub struct Names(MappedVec<u8>);

impl Names {
    fn add(&mut self, name: &[u8]) -> Result<Label, OutOfMemory> {
        let label = Label(self.0.len());
        self.0.reserve(name.len() + 1)?;
        self.0.extend(name).and(self.0.push(0)).map(|()| label)
    }

    fn add_path(&mut self, [directory, name]: [&[u8]; 2]) -> Result<Label, OutOfMemory> {
        let label = Label(self.0.len());
        if !directory.is_empty() {
            self.0.extend(directory).and(self.0.push(b'/'))?;
        }
        self.add(name).map(|_| label)
    }

    /// Returns the name with this label. The result is empty if these names are a copy that was
    /// made before the name was added.
    pub fn get(&self, Label(start): Label) -> &CStr {
        self.0.get(start..).and_then(|rest| CStr::from_bytes_until_nul(rest).ok()).unwrap_or(c"")
    }

    pub fn copy(&self) -> Result<Self, OutOfMemory> {
        let mut copy = Self::default();
        copy.0.extend(&self.0).map(|()| copy)
    }
}

/// A segment of code.
#[derive(Clone, Copy)]
pub struct Mapping {
    pub span: Span,
    pub file_offset: usize,
    pub path: Label,
    pub has_lines: bool,
    base: Address,
    /// The loader's name for the module, until the module is unloaded.
    loaded_as: Option<Label>,
}

#[derive(Clone, Copy)]
pub struct Place {
    pub address: Address,
    /// The number of the place's mapping. Code that was generated at run time has none.
    pub mapping: Option<usize>,
    pub function: Option<Label>,
    /// The source file, and the line in it.
    pub line: Option<(Label, usize)>,
}

#[derive(Default)]
pub struct Code {
    pub names: Names,
    /// The segments of code. The executable's comes first, where pprof expects it.
    pub mappings: MappedVec<Mapping>,
    pub places: MappedVec<Place>,
    numbers: AddressMap<u32>,
    ours: Span,
    unloadings: u64,
}

impl Code {
    pub fn new() -> Result<Self, OutOfMemory> {
        let (mut code, here) = (Self::default(), Address::of(Self::new as *const ()));
        // SAFETY: the call only reads what the kernel gave the process.
        code.mapping_of(Address(unsafe { libc::getauxval(libc::AT_ENTRY) } as usize))?;
        loader::for_each_module(|module| {
            if let Some((span, _)) = module.code_at(here)
                && OWN_FILES.iter().any(|own| file_name(module.name()).starts_with(own))
            {
                code.ours = span;
            }
        });
        Ok(code)
    }

    pub fn is_ours(&self, address: Address) -> bool {
        self.ours.contains(address)
    }

    /// Stops looking up addresses in the libraries that have been closed. Another library may come
    /// to lie where a closed one was, and needs places of its own.
    pub fn notice_unloading(&mut self) {
        let unloadings = loader::unloadings();
        if std::mem::replace(&mut self.unloadings, unloadings) == unloadings {
            return;
        }
        for mapping in self.mappings.iter_mut() {
            let (name, mut is_there) = (mapping.loaded_as.map(|it| self.names.get(it)), false);
            loader::for_each_module(|module| {
                is_there |= module.base() == mapping.base && Some(module.name()) == name;
            });
            mapping.loaded_as.take_if(|_| !is_there);
        }
        self.numbers.retain(|_, &mut place| {
            self.places[place as usize]
                .mapping
                .is_none_or(|it| self.mappings[it].loaded_as.is_some())
        });
    }

    pub fn place_of(&mut self, address: Address) -> Result<u32, OutOfMemory> {
        if let Some(&number) = self.numbers.get(&address) {
            return Ok(number);
        }
        self.numbers.try_reserve(1)?;
        let (number, mapping) = (self.places.len() as u32, self.mapping_of(address)?);
        self.places.push(Place { address, mapping, function: None, line: None })?;
        self.numbers.insert(address, number);
        Ok(number)
    }

    fn mapping_of(&mut self, address: Address) -> Result<Option<usize>, OutOfMemory> {
        let holds_it = |it: &Mapping| it.loaded_as.is_some() && it.span.contains(address);
        if let Some(known) = self.mappings.iter().position(holds_it) {
            return Ok(Some(known));
        }
        let mut result = Ok(None);
        loader::for_each_module(|module| {
            let Some((span, file_offset)) = module.code_at(address) else { return };
            let name = if module.name().is_empty() { c"/proc/self/exe" } else { module.name() };
            let path = replacement::resolve(name);
            let path = path.as_ref().map_or(name.to_bytes(), |path| &path[..path.len() - 1]);
            result = self.names.add(path).and_then(|path| {
                let (base, loaded_as) =
                    (module.base(), Some(self.names.add(module.name().to_bytes())?));
                self.mappings.push(Mapping {
                    span,
                    file_offset,
                    path,
                    has_lines: false,
                    base,
                    loaded_as,
                })?;
                Ok(Some(self.mappings.len() - 1))
            });
        });
        result
    }

    pub fn name_places(&mut self) -> Result<(), OutOfMemory> {
        thread::without_cancellation(|| {
            (0..self.mappings.len()).try_for_each(|mapping| self.name_places_in(mapping))
        })
    }

    fn name_places_in(&mut self, mapping: usize) -> Result<(), OutOfMemory> {
        let (Mapping { path, base, .. }, mut wanted) = (self.mappings[mapping], MappedVec::new());
        for (number, place) in self.places.iter().enumerate() {
            if place.mapping == Some(mapping) && place.function.is_none() {
                wanted.push((place.address - base, number))?;
            }
        }
        if wanted.is_empty() {
            return Ok(());
        }
        wanted.sort_unstable();
        let earlier = self.names.copy()?;
        let within = |offsets: Range<usize>| {
            let first = wanted.partition_point(|&(offset, _)| offset < offsets.start);
            wanted[first..].iter().take_while(move |it| it.0 < offsets.end).map(|it| it.1)
        };
        if let Some(elf) = Elf::open(earlier.get(path)) {
            elf.for_each_function(|offsets, name| {
                let mut label = None;
                for number in within(offsets) {
                    label = label.or_else(|| self.names.add(without_suffix(name)).ok());
                    self.places[number].function = label;
                }
            });
            for_each_line(&elf, |offsets, line| {
                for number in within(offsets) {
                    let file = line.file().and_then(|file| self.names.add_path(file).ok());
                    self.places[number].line = file.map(|file| (file, line.number));
                    self.mappings[mapping].has_lines = true;
                }
            });
        }
        for &(offset, number) in wanted.iter() {
            if self.places[number].function.is_none() {
                let mut name = MappedVec::new();
                name.extend(file_name(earlier.get(path)))?;
                write!(name, "+{offset:#x}").map_err(|_| OutOfMemory)?;
                self.places[number].function = Some(self.names.add(&name)?);
            }
        }
        Ok(())
    }
}

fn file_name(path: &CStr) -> &[u8] {
    path.to_bytes().rsplit(|&byte| byte == b'/').next().unwrap_or_default()
}

/// Strips a compiler's suffix from a function's name. Compilers call the copies and parts that they
/// make of a function `name.isra.0` and the like.
fn without_suffix(name: &[u8]) -> &[u8] {
    const KINDS: [&[u8]; 6] =
        [b".isra.", b".constprop.", b".part.", b".cold", b".lto_priv.", b".llvm."];
    let start = (1..name.len()).find(|&at| KINDS.iter().any(|kind| name[at..].starts_with(kind)));
    &name[..start.unwrap_or(name.len())]
}
