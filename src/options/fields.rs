//! The options as the collector reads them, and their defaults.

use super::Path;
use crate::heap::Padding;
use crate::os::KIB;
use std::time::Duration;

/// Programs rarely use this signal, and unlike a real-time signal it is never queued.
const DEFAULT_SIGNAL: i32 = libc::SIGPWR;
/// A sample takes microseconds, which is a few percent of the time to allocate this much.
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
    /// The growth is in percent.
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
    /// For embedders: the room that `growth=auto` gives, in percent of the usual.
    pub generosity: usize,
    /// For embedders: the most that an object with a finalizer counts for, in bytes.
    pub finalizer_weight: usize,
    /// For embedders: objects may hold code.
    pub executable: bool,
    /// For embedders: no automatic collection while the heap is smaller than this.
    pub min_heap: usize,
    /// For embedders: pointers in the heap count at any offset, not only at displacements.
    pub interior_pointers: bool,
    /// A bit for each row of the table that the environment has set.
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

    /// The mean bytes between samples. Any of the profile's options turns sampling on.
    pub fn sampling_rate(&self) -> Option<usize> {
        let wanted = self.profile.get().is_some() || self.profile_signal.is_some();
        self.profile_rate.or(wanted.then_some(DEFAULT_PROFILE_RATE))
    }
}
