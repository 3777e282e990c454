//! Writing a region's profile.

use super::collection::collect_without_finalizers;
use crate::collector::{Error, lock};
use crate::options::Path;
use crate::os::registers::with_registers;
use crate::os::replacement::Replacement;
use crate::os::{self, Address, MappedVec, report, thread};
use crate::profile::Names;
use std::ffi::CStr;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Sees to it that a program which never ends its region gets its profile too.
pub(super) fn write_at_exit() {
    static HOOKED: AtomicBool = AtomicBool::new(false);
    if !HOOKED.swap(true, Relaxed) {
        // SAFETY: the function may be called at any time.
        unsafe { libc::atexit(write_last) };
    }
}

/// The names that the profile's labels stand for, if there is a profile.
pub fn function_names() -> Result<Names, Error> {
    match &mut lock()?.parts()?.observer.profile {
        Some(profile) => Ok(profile.name_functions()?.copy()?),
        None => Ok(Names::default()),
    }
}

/// The contents of the file, in which all that hasn't been found dead is in use.
pub fn encode() -> Result<Option<MappedVec<u8>>, Error> {
    let mut locked = lock()?;
    let Some(profile) = &mut locked.parts()?.observer.profile else { return Ok(None) };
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
    let parts = locked.parts()?;
    if parts.options.profile.get().is_none() {
        return Ok(None);
    }
    let path = parts.observer.profile_path.for_process(std::process::id());
    if locked.enter().is_ok()
        && let (cycle, mut parts) = locked.split()?
        && parts.may_collect()
    {
        collect_without_finalizers(cycle, &mut parts, stack_pointer);
    }
    Ok(path)
}
