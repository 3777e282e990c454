//! A profile in pprof's format: a protocol buffer, whose fields `profile.proto` numbers.
//!
//! The profile has functions and lines, so it is of use without the program. A mapping in which no
//! line was found says so, and a reader may then look for separate debug information.

use super::{Amount, Profile};
use crate::os::{Address, MappedVec, OutOfMemory, PAGE};

const SAMPLE_TYPE: usize = 1;
const SAMPLE: usize = 2;
const MAPPING: usize = 3;
const LOCATION: usize = 4;
const FUNCTION: usize = 5;
const STRING: usize = 6;
const DROP_FRAMES: usize = 7;
const PERIOD_TYPE: usize = 11;
const PERIOD: usize = 12;

/// The name and unit of each value of a sample. Readers show the last unless they are told
/// otherwise.
const COLUMNS: [(&str, &str); 4] = [
    ("alloc_objects", "count"),
    ("alloc_space", "bytes"),
    ("inuse_objects", "count"),
    ("inuse_space", "bytes"),
];
/// This pattern matches the functions of ours that may be linked into the program, for the reader
/// to hide.
const OWN_FUNCTIONS: &str = "GC_[a-z_]*(alloc|dup)[a-z_]*";

#[derive(Default)]
struct Encoder {
    bytes: MappedVec<u8>,
    strings: usize,
    has_failed: bool,
}

impl Encoder {
    fn raw(&mut self, bytes: &[u8]) {
        self.has_failed |= self.bytes.extend(bytes).is_err();
    }

    fn varint(&mut self, mut value: usize) {
        while value >= 0x80 {
            self.raw(&[value as u8 | 0x80]);
            value >>= 7;
        }
        self.raw(&[value as u8]);
    }

    fn number(&mut self, field: usize, value: usize) {
        self.varint(field << 3);
        self.varint(value);
    }

    /// Writes a field that is a string or a message, whose contents `fill` writes.
    fn nested(&mut self, field: usize, fill: impl FnOnce(&mut Self)) {
        self.varint(field << 3 | 2);
        let start = self.bytes.len();
        fill(self);
        let end = self.bytes.len();
        self.varint(end - start);
        let prefix = self.bytes.len() - end;
        self.bytes[start..].rotate_right(prefix);
    }

    /// Writes a message whose fields, from the first on, are these numbers.
    fn record(&mut self, field: usize, values: &[usize]) {
        self.nested(field, |out| out.fields(values));
    }

    fn fields(&mut self, values: &[usize]) {
        (1..).zip(values).for_each(|(field, &value)| self.number(field, value));
    }

    /// Adds `text` to the table of strings, and returns its position there.
    fn string(&mut self, text: impl AsRef<[u8]>) -> usize {
        self.nested(STRING, |out| out.raw(text.as_ref()));
        self.strings += 1;
        self.strings - 1
    }

    fn value_type(&mut self, field: usize, (name, unit): (&str, &str)) {
        let strings = [self.string(name), self.string(unit)];
        self.record(field, &strings);
    }
}

impl Profile {
    /// Returns the contents of the profile's file. A sample counts as in use only if `in_use` says
    /// so of its object.
    pub fn encode(&self, in_use: impl Fn(Address) -> bool) -> Result<MappedVec<u8>, OutOfMemory> {
        let mut out = Encoder::default();
        out.string("");
        COLUMNS.into_iter().for_each(|column| out.value_type(SAMPLE_TYPE, column));
        out.value_type(PERIOD_TYPE, ("space", "bytes"));
        out.number(PERIOD, self.rate);
        let own_functions = out.string(OWN_FUNCTIONS);
        out.number(DROP_FRAMES, own_functions);
        self.encode_code(&mut out);

        let mut left = MappedVec::new();
        self.sites.iter().try_for_each(|_| left.push(Amount::default()))?;
        for (_, sample) in self.samples.iter().filter(|&(&object, _)| in_use(object)) {
            left[sample.site] += sample.amount;
        }
        for (site, left) in self.sites.iter().zip(left.iter()) {
            let values = [site.allocated.objects, site.allocated.bytes, left.objects, left.bytes];
            out.nested(SAMPLE, |out| {
                let locations = self.stack(site).iter().map(|&place| place as usize + 1);
                out.nested(1, |out| locations.for_each(|id| out.varint(id)));
                out.nested(2, |out| values.iter().for_each(|it| out.varint((it + 0.5) as usize)));
            });
        }
        if out.has_failed { Err(OutOfMemory) } else { Ok(out.bytes) }
    }

    /// Writes the mappings, functions and locations, whose ids count from 1. Each location has a
    /// function of its own, and readers join the functions by name.
    fn encode_code(&self, out: &mut Encoder) {
        let names = &self.code.names;
        for (id, mapping) in (1..).zip(self.code.mappings.iter()) {
            let (start, end) = (mapping.span.start.0, mapping.span.end.0.next_multiple_of(PAGE));
            let (path, lead) = (out.string(names.get(mapping.path).to_bytes()), start % PAGE);
            let (offset, known) =
                (mapping.file_offset.saturating_sub(lead), mapping.has_lines.into());
            out.record(MAPPING, &[id, start - lead, end, offset, path, 0, known, known, known]);
        }
        for (id, place) in (1..).zip(self.code.places.iter()) {
            if let Some(label) = place.function {
                let name = out.string(names.get(label).to_bytes());
                let file = place.line.map_or(0, |(file, _)| out.string(names.get(file).to_bytes()));
                out.record(FUNCTION, &[id, name, name, file]);
            }
            out.nested(LOCATION, |out| {
                out.fields(&[id, place.mapping.map_or(0, |number| number + 1), place.address.0]);
                if place.function.is_some() {
                    out.record(4, &[id, place.line.map_or(0, |line| line.1)]);
                }
            });
        }
    }
}
