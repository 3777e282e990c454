//! When a region has a profile, and when and where that is written.

use super::allocation::serving;
use super::policy::Plan;
use super::{Error, lock};
use crate::heap::{Heap, Sampler};
use crate::options::{Options, Path};
use crate::os::checkers::Caller;
use crate::os::registers::with_registers;
use crate::os::replacement::Replacement;
use crate::os::{self, Address, MappedVec, OutOfMemory, report, thread};
use crate::profile::{Names, Profile};
use std::ffi::CStr;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;

/// Begins a profile if the options ask for one.
pub(super) fn begin(options: &Options, heap: &mut Heap) -> Result<Option<Profile>, OutOfMemory> {
    static HOOKED: AtomicBool = AtomicBool::new(false);
    let Some(rate) = options.sampling_rate() else { return Ok(None) };
    let seed = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_nanos() as u64);
    heap.sampler = Some(Sampler::new(rate, seed));
    if !HOOKED.swap(true, Relaxed) {
        // SAFETY: the function may be called at any time.
        unsafe { libc::atexit(write_last) };
    }
    Profile::new(rate).map(Some)
}

/// The names that the profile's labels stand for, if there is a profile.
pub fn function_names() -> Result<Names, Error> {
    match &mut lock()?.region()?.profile {
        Some(profile) => Ok(profile.name_functions()?.copy()?),
        None => Ok(Names::default()),
    }
}

/// The contents of the file, in which all that hasn't been found dead is in use.
pub fn encode() -> Result<Option<MappedVec<u8>>, Error> {
    let mut locked = lock()?;
    let Some(profile) = &mut locked.region()?.profile else { return Ok(None) };
    profile.name_functions()?;
    Ok(Some(profile.encode(|_| true)?))
}

/// Reports a failure as well as returning it.
pub fn save(contents: &[u8], path: &CStr) -> io::Result<()> {
    let write = || {
        let mut file = Replacement::create(path)?;
        file.write_all(contents)?;
        file.commit()
    };
    thread::without_cancellation(write).inspect_err(|error| {
        report!("profile: can't write `{}`: {error}", path.to_bytes().escape_ascii());
    })
}

/// Writes the file that the option names, when the region or the process ends.
pub(super) extern "C" fn write_last() {
    os::keeping_errno(|| match with_registers(collect_for_file) {
        Ok(Some(path)) => match (encode(), path.get()) {
            (Ok(Some(contents)), Some(path)) => _ = save(&contents, path),
            (Err(error), _) => report!("profile: {error}"),
            _ => {}
        },
        Ok(None) | Err(Error::NoRegion) => {}
        Err(error) => report!("profile: {error}"),
    });
}

/// Returns the file, if there is one. No finalizer runs, since the program may be half gone.
fn collect_for_file(stack_pointer: Address) -> Result<Option<Path>, Error> {
    let mut locked = lock()?;
    let region = locked.region()?;
    if region.options.profile.get().is_none() {
        return Ok(None);
    }
    let path = region.profile_path.for_process(std::process::id());
    if let Ok((region, _)) = locked.enter()
        && region.may_collect()
    {
        serving(Caller::of_spill(stack_pointer), region, |region| {
            region.collect(Plan::REQUESTED, stack_pointer)
        });
        region.world.let_others_wake();
    }
    Ok(path)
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
