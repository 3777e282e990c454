//! What a copy of the process inherits and must not keep, because the program would notice.
//!
//! A descriptor or a mapping keeps its file open, with that file's locks and its count of writers.
//! The working directory keeps its file system busy.

use super::maps::{Area, Maps};
use super::memory;
use crate::os::{Descriptor, MappedVec, OutOfMemory, PAGE, Span, loader};
use std::ffi::CStr;
use std::mem::MaybeUninit;

const CLOSE_RANGE_UNSHARE: libc::c_int = 1 << 1;
/// With this adjustment, the kernel kills a process before any other when memory runs out.
const FIRST_TO_BE_KILLED: &[u8] = b"1000";

/// Leaves the table of descriptors that the copy shares with the program, for an empty one. Returns
/// whether that has worked.
pub(super) fn leave_descriptors() -> bool {
    // SAFETY: the program's own table stays as it is.
    unsafe { libc::syscall(libc::SYS_close_range, 0, u32::MAX, CLOSE_RANGE_UNSHARE) == 0 }
}

/// Has the kernel kill the copy, and not the program, if memory runs out. Only root may do that once
/// a process has stopped being dumpable.
pub(super) fn offer_to_oom_killer() {
    if let Some(score) = Descriptor::open_for_writing(c"/proc/self/oom_score_adj") {
        score.write(FIRST_TO_BE_KILLED);
    }
}

/// Lets go of mapped files and the working directory, as far as the system allows.
///
/// # Safety
/// The caller runs in the copy, and has no further use for mapped files.
pub(super) unsafe fn leave_files() {
    if let Some(maps) = Maps::read() {
        // The addresses stay taken, so that a stray read faults and finds no other data.
        // SAFETY: the caller's promise.
        let _ = for_each_mapped_file(&maps, |file| unsafe {
            let _ = memory::map_with(
                file.span.start,
                file.span.len(),
                libc::PROT_NONE,
                libc::MAP_FIXED,
            );
        });
    }
    // A sandbox may kill at `chdir`, so the call is made only where it matters.
    if mount_of(c".") != mount_of(c"/") {
        // SAFETY: the path ends with a NUL.
        unsafe { libc::chdir(c"/".as_ptr()) };
    }
}

/// Visits the mappings of files, but for the executable and its libraries. Takes the loader's lock.
pub(super) fn for_each_mapped_file(
    maps: &Maps,
    visit: impl FnMut(Area<'_>),
) -> Result<(), OutOfMemory> {
    let (mut modules, mut listed) = (MappedVec::<Span>::new(), Ok(()));
    loader::for_each_module(|it| listed = listed.and(modules.push(it.extent().widen_to(PAGE))));
    listed?;
    modules.sort_unstable_by_key(|module| module.start);
    let is_loaded = |area: &Area<'_>| {
        let next = modules.partition_point(|module| module.end <= area.span.start);
        modules.get(next).is_some_and(|module| module.contains(area.span.start))
    };
    maps.areas().filter(|area| area.holds_file() && !is_loaded(area)).for_each(visit);
    Ok(())
}

/// The id of the mount that a directory lies in.
fn mount_of(path: &CStr) -> Option<u64> {
    let mut status = MaybeUninit::<libc::statx>::uninit();
    // A network file system isn't to ask its server.
    let (flags, wanted) = (libc::AT_STATX_DONT_SYNC, libc::STATX_MNT_ID);
    // SAFETY: the path ends with a NUL, and a successful call fills the structure.
    unsafe {
        let (path, out) = (path.as_ptr(), status.as_mut_ptr());
        (libc::syscall(libc::SYS_statx, libc::AT_FDCWD, path, flags, wanted, out) == 0)
            .then(|| status.assume_init_ref().stx_mnt_id)
    }
}
