//! What a copy of the process inherits and must not keep, because the program would notice.
//!
//! A descriptor or a mapping keeps its file open, with that file's locks and its count of writers.
//! The working directory keeps its file system busy.

use super::maps::{Area, Maps};
use super::memory;
use crate::os::glibc::thread_block::ThreadBlock;
use crate::os::{Descriptor, MappedVec, OutOfMemory, PAGE, Span, loader};
use std::ffi::CStr;
use std::mem::MaybeUninit;

const CLOSE_RANGE_UNSHARE: libc::c_int = 1 << 1;
/// With this adjustment, the kernel kills a process before any other when memory runs out.
const FIRST_TO_BE_KILLED: &[u8] = b"1000";

/// The copy couldn't let go of something.
pub struct StillHeld;

/// Leaves the table of descriptors that the copy shares with the program, for an empty one.
pub(super) fn leave_descriptors() -> Result<(), StillHeld> {
    // SAFETY: the program's own table stays as it is.
    let result = unsafe { libc::syscall(libc::SYS_close_range, 0, u32::MAX, CLOSE_RANGE_UNSHARE) };
    if result == 0 { Ok(()) } else { Err(StillHeld) }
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
pub(super) unsafe fn leave_files() -> Result<(), StillHeld> {
    // A sandbox may kill at `chdir`, so the call is made only where it matters.
    // SAFETY: the path ends with a NUL.
    let mut all_left =
        mount_of(c".") == mount_of(c"/") || unsafe { libc::chdir(c"/".as_ptr()) } == 0;
    // The addresses stay taken, so that a stray read faults and finds no other data.
    let cover = |Area { span, .. }: Area<'_>| {
        // SAFETY: the caller's promise.
        let covered =
            unsafe { memory::map_with(span.start, span.len(), libc::PROT_NONE, libc::MAP_FIXED) };
        all_left &= covered.is_ok();
    };
    let mut maps = Maps::read().ok_or(StillHeld)?;
    if let Some(variables) = shared_thread_variables(&maps) {
        // SAFETY: the copy has one thread, which runs on another stack.
        unsafe { make_private(variables) }?;
        maps = Maps::read().ok_or(StillHeld)?;
    }
    for_each_mapped_file(&maps, cover).map_err(|_| StillHeld)?;
    if all_left { Ok(()) } else { Err(StillHeld) }
}

/// The pages of the thread's variables, if they lie in a file or in shared memory. glibc keeps them at
/// the top of the thread's stack, which the program may have mapped in any way.
fn shared_thread_variables(maps: &Maps) -> Option<Span> {
    let block = ThreadBlock::current();
    let area = maps.areas().find(|area| area.span.contains(block.address()))?;
    // The thread's descriptor follows the variables, and is smaller than a page.
    let pages = Span::new(block.static_locals().start, block.address() + PAGE).widen_to(PAGE);
    (!area.private || area.holds_file()).then(|| pages.intersect(area.span))
}

/// Replaces pages with anonymous ones that have the same contents.
///
/// # Safety
/// The pages are readable, and this process doesn't write to them meanwhile.
unsafe fn make_private(pages: Span) -> Result<(), StillHeld> {
    let fresh = memory::map(pages.len()).map_err(|_| StillHeld)?.start;
    // SAFETY: the caller's promise, and the new pages are ours.
    unsafe {
        fresh.as_ptr::<u8>().copy_from_nonoverlapping(pages.start.as_ptr(), pages.len());
        memory::move_over(fresh, pages).then_some(()).ok_or(StillHeld)
    }
}

/// Visits the mappings of files, but for the executable and its libraries. Takes the loader's lock.
fn for_each_mapped_file(maps: &Maps, visit: impl FnMut(Area<'_>)) -> Result<(), OutOfMemory> {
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
