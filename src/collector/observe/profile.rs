//! Whether a region has a profile, and where that goes.

use crate::heap::{Heap, Sampler};
use crate::options::{Options, Path};
use crate::os::{self, OutOfMemory};
use crate::profile::Profile;
use std::ffi::CStr;
use std::time::SystemTime;

/// Begins a profile if the options ask for one.
pub(super) fn begin(options: &Options, heap: &mut Heap) -> Result<Option<Profile>, OutOfMemory> {
    let Some(rate) = options.sampling_rate() else { return Ok(None) };
    let seed = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_nanos() as u64);
    heap.sampler = Some(Sampler::new(rate, seed));
    Profile::new(rate).map(Some)
}

/// The profile's file. It is absolute, because a daemon leaves the directory that it began in.
pub(super) fn path(options: &Options) -> Path {
    let name = options.profile.get().unwrap_or(c"tidemark-%p.pprof");
    let given = Path::new(name.to_bytes());
    let absolute = || {
        let directory = os::replacement::resolve(c".").ok()?;
        given?.within(CStr::from_bytes_with_nul(&directory).ok()?)
    };
    options.sampling_rate().and_then(|_| absolute().or(given)).unwrap_or(Path::NONE)
}
