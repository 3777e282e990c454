//! The options as the collector reads them, and their defaults.

use super::Path;
use crate::heap::Padding;
use crate::os::KIB;
use std::time::Duration;

/// Threads are stopped with this signal by default. Programs rarely use it, and unlike a real-time
/// signal it is never queued.
const DEFAULT_SIGNAL: i32 = libc::SIGPWR;
/// By default a sample is taken once in this many bytes. A sample takes microseconds, which is a
/// few percent of the time to allocate so much.
const DEFAULT_PROFILE_RATE: usize = 512 * KIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeapChoice {
    Auto,
    Blocks,
    List,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The feature is used while it pays.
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
    /// The option `growth`, in percent. `None` stands for `auto`.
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
    /// The room that `growth=auto` gives, in percent of the usual. Only embedders set this.
    pub generosity: usize,
    /// The most that an object with a finalizer counts for, in bytes. Only embedders set this.
    pub finalizer_weight: usize,
    /// Objects may hold code. Only embedders set this.
    pub executable: bool,
    /// No automatic collection starts while the heap is smaller than this many bytes. Only
    /// embedders set this.
    pub min_heap: usize,
    /// Pointers in the heap count at any offset, not only at the registered displacements. Only
    /// embedders set this.
    pub interior_pointers: bool,
    /// This mask has a bit for each row of the table that the environment has set.
    pub from_environment: u32,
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

    /// The mean number of bytes between samples, if sampling is on. Any of the profile's options
    /// turns it on.
    pub fn sampling_rate(&self) -> Option<usize> {
        let wanted = self.profile.get().is_some() || self.profile_signal.is_some();
        self.profile_rate.or(wanted.then_some(DEFAULT_PROFILE_RATE))
    }
}
