//! The option `trace`: collections as Chrome trace events, which Perfetto shows.
//!
//! Events gather in memory and go to the file when a collection ends. Each write ends with the
//! closing bracket and the next one starts on top of it, so the file is always whole JSON, even if
//! the program never ends its region.

use crate::heap::Heap;
use crate::options::Path;
use crate::os::{Descriptor, MappedVec, Text, ThreadId, report};
use std::fmt::{self, Write};
use std::time::Instant;

const OPENING: &[u8] = b"{\"displayTimeUnit\":\"ms\",\"traceEvents\":[\n";
const CLOSING: &[u8] = b"\n]}\n";
/// Whole collections get a track of their own, because several threads may share the work of one.
const COLLECTIONS_TRACK: ThreadId = ThreadId(1 << 30);
const LONGEST_EVENT: usize = 320;

pub struct Timeline {
    /// The option's value. A later region with the same one goes on in the same file.
    option: Path,
    path: Path,
    file: Descriptor,
    written: usize,
    unwritten: MappedVec<u8>,
    origin: Instant,
    process: u32,
}

impl Timeline {
    /// Returns `earlier` if it writes to the same place.
    pub fn open(option: &Path, earlier: Option<Self>) -> Option<Self> {
        let (name, process) = (option.get()?, std::process::id());
        let same = |earlier: &Self| earlier.option == *option && earlier.process == process;
        if let Some(earlier) = earlier.filter(same) {
            return Some(earlier);
        }
        let (path, file) = create(option, process, name.to_bytes().escape_ascii())?;
        let (unwritten, origin) = (MappedVec::new(), Instant::now());
        let mut timeline =
            Self { option: *option, path, file, written: 0, unwritten, origin, process };
        timeline.unwritten.extend(OPENING).ok()?;
        timeline.append(format_args!(
            r#"{{"ph":"M","name":"thread_name","pid":{process},"tid":{},"args":{{"name":"collections"}}}}"#,
            COLLECTIONS_TRACK.0
        ));
        timeline.flush()
    }

    fn append(&mut self, event: fmt::Arguments<'_>) {
        let mut text = Text::<LONGEST_EVENT>::new();
        let _ = text.write_fmt(event);
        let separator: &[u8] =
            if self.written + self.unwritten.len() > OPENING.len() { b",\n" } else { b"" };
        if self.unwritten.reserve(LONGEST_EVENT + separator.len()).is_ok() {
            let _ = self.unwritten.extend(separator).and(self.unwritten.extend(text.as_bytes()));
        }
    }

    fn micros(&self, moment: Instant) -> Micros {
        Micros(moment.saturating_duration_since(self.origin).as_nanos())
    }

    fn slice(&mut self, name: &str, track: ThreadId, start: Instant) {
        let (at, length) = (self.micros(start), Micros(start.elapsed().as_nanos()));
        let (process, track) = (self.process, track.0);
        self.append(format_args!(
            r#"{{"ph":"X","cat":"gc","name":"{name}","pid":{process},"tid":{track},"ts":{at},"dur":{length}}}"#
        ));
    }

    /// Records a phase that the calling thread began at `start` and has just finished.
    pub fn phase(&mut self, name: &str, start: Instant) {
        self.slice(name, ThreadId::current(), start);
    }

    pub fn collection(&mut self, name: &str, start: Instant) {
        self.slice(name, COLLECTIONS_TRACK, start);
    }

    pub fn counters(&mut self, heap: &Heap) {
        let (process, at) = (self.process, self.micros(Instant::now()));
        let (resident, used, live) =
            (heap.resident_bytes(), heap.occupied_bytes(), heap.counts.live.bytes);
        self.append(format_args!(
            r#"{{"ph":"C","cat":"gc","name":"heap bytes","pid":{process},"ts":{at},"args":{{"resident":{resident},"used":{used},"live":{live}}}}}"#
        ));
    }

    /// Gives up, with a message, if the file can't be written.
    pub fn flush(mut self) -> Option<Self> {
        if !self.file.is_still_ours() {
            let name = self.path.get()?;
            let Some(file) = self.file.reopen(name).filter(Descriptor::claim) else {
                let name = name.to_bytes().escape_ascii();
                report!("trace: the program has closed `{name}`, and it can't be opened again");
                return None;
            };
            self.file = file;
        }
        let events = self.unwritten.len();
        self.unwritten.extend(CLOSING).ok()?;
        if !self.file.write_at(&self.unwritten, self.written) {
            report!("trace: can't write `{}`", self.path.get()?.to_bytes().escape_ascii());
            // Whatever part got there is overwritten, which needs no more room.
            self.unwritten.fill(b' ');
            self.unwritten[..CLOSING.len()].copy_from_slice(CLOSING);
            self.file.write_at(&self.unwritten, self.written);
            return None;
        }
        self.written += events;
        self.unwritten.truncate(0);
        Some(self)
    }
}

/// A program's children inherit `TIDEMARK_OPTIONS`, so the file is emptied only once it is ours.
fn create(option: &Path, process: u32, name: impl fmt::Display) -> Option<(Path, Descriptor)> {
    let open = |path: Path| Some((path, Descriptor::create(path.get()?)?.make_lasting()?));
    let Some((path, file)) = option.for_process(process).and_then(open) else {
        report!("trace: can't create `{name}`");
        return None;
    };
    if !file.claim() {
        report!("trace: another process writes `{name}`; put %p in the name for a file each");
        return None;
    }
    file.empty();
    Some((path, file))
}

/// Nanoseconds, printed as microseconds.
struct Micros(u128);

impl fmt::Display for Micros {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}.{:03}", self.0 / 1000, self.0 % 1000)
    }
}
