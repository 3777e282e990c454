//! The kernel's record of dirty pages, which it calls "written" (Linux 6.7 and later).
//!
//! A range is registered with a userfaultfd in asynchronous write-protect mode. A write to a
//! protected page, by the program or by the kernel on its behalf, just removes the protection.
//! `PAGEMAP_SCAN` lists the unprotected pages and can protect them in the same step. So "dirty"
//! means "not protected": a page that was never protected is always listed.
//!
//! Linux 6.7 and 6.8 have two bugs there. The scan's fast path, which exactly our question selects,
//! misreads swapped and migrating pages (mended by commit 2c7ad9a590d1). And the scan's way of
//! protecting can lose the dirty bit of a page table entry (c70dce4982ce). So on those kernels the
//! question is put in other words, and the listed pages are protected by a second call. A write
//! between the two calls does no harm, as the pages are read only afterwards.
//!
//! A page's protection bit can also outlast its registration: up to Linux 6.8.9 when the userfaultfd
//! is closed (c88033efe9a3), and up to 6.12 when `mremap` moves the page. Writes then leave the bit
//! set. So a page that isn't registered counts as dirty, and registering it clears its bit.

use super::page_map::open_pagemap;
use super::pages::for_each_readable;
use super::version::Version;
use crate::os::{Address, Descriptor, ForkGeneration, PAGE, Span, checkers};
use std::time::{Duration, Instant};

const FIRST_SOUND_SCAN: Version = Version(6, 9);

const USER_MODE_ONLY: i32 = 1;
const API_VERSION: u64 = 0xAA;
const FEATURE_PROTECT_UNPOPULATED: u64 = 1 << 13;
const FEATURE_PROTECT_ASYNC: u64 = 1 << 15;
const MODE_WRITE_PROTECT: u64 = 1 << 1;

const SET_PROTECTION: u64 = 1 << 0;

/// The kernel calls this category "write protection allowed".
const PAGE_IS_REGISTERED: u64 = 1 << 0;
const PAGE_IS_WRITTEN: u64 = 1 << 1;
const PAGE_IS_FILE: u64 = 1 << 2;
const PAGE_IS_PRESENT: u64 = 1 << 3;
const PAGE_IS_SWAPPED: u64 = 1 << 4;
const PAGE_IS_GUARD: u64 = 1 << 8;
const SCAN_PROTECT_MATCHING: u64 = 1 << 0;
/// This flag makes the scan fail, and not come back empty, where the range is no longer registered.
const SCAN_CHECK_REGISTERED: u64 = 1 << 1;
/// One call lists at most this many ranges. The buffer is small because two scans nest, on a stack
/// that may be a fiber's.
const RANGES_PER_SCAN: usize = 64;

const fn read_write_request(family: u8, number: u64, size: usize) -> u64 {
    3 << 30 | (size as u64) << 16 | (family as u64) << 8 | number
}

const UFFDIO_API: u64 = read_write_request(0xAA, 0x3F, size_of::<[u64; 3]>());
const UFFDIO_REGISTER: u64 = read_write_request(0xAA, 0x00, size_of::<[u64; 4]>());
/// The kernel declares this request as one that only reads.
const UFFDIO_UNREGISTER: u64 = read_write_request(0xAA, 0x01, size_of::<[u64; 2]>()) & !(1 << 30);
const UFFDIO_WRITEPROTECT: u64 = read_write_request(0xAA, 0x06, size_of::<[u64; 3]>());
const PAGEMAP_SCAN: u64 = read_write_request(b'f', 16, size_of::<ScanRequest>());

/// `struct pm_scan_arg`.
#[derive(Default)]
#[repr(C)]
struct ScanRequest {
    size: usize,
    flags: u64,
    start: Address,
    end: Address,
    walk_end: Address,
    ranges: Address,
    capacity: usize,
    max_pages: u64,
    category_inverted: u64,
    category_mask: u64,
    category_any_of: u64,
    return_mask: u64,
}

/// `struct page_region`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct ScanRange {
    start: Address,
    end: Address,
    categories: u64,
}

/// Adjacent pages that hold data and are alike.
#[derive(Clone, Copy)]
pub struct Pages {
    pub span: Span,
    pub dirty: bool,
    pub registered: bool,
    /// The pages are private memory, so every write to them goes through this mapping.
    pub anonymous: bool,
}

/// Writes may have gone unrecorded.
#[derive(Clone, Copy, Debug)]
pub struct TrackingLost;

pub struct WriteTracker {
    faults: Descriptor,
    pagemap: Descriptor,
    /// The process that opened the descriptors. Both go on describing that process, even in a child
    /// of it.
    process: ForkGeneration,
    /// The kernel may have the bugs that the top of this file describes.
    wary: bool,
    /// The kernel has a category for guard regions. That came some versions after they did.
    knows_guards: bool,
}

impl WriteTracker {
    pub fn open() -> Option<Self> {
        Self::open_with(open_pagemap)
    }

    fn open_with(pagemap: impl FnOnce() -> Option<Descriptor>) -> Option<Self> {
        if checkers::under_valgrind() || !ForkGeneration::is_certain() {
            return None;
        }
        let flags = libc::O_CLOEXEC | USER_MODE_ONLY;
        // SAFETY: the call takes only flags.
        let faults = Descriptor::adopt(unsafe { libc::syscall(libc::SYS_userfaultfd, flags) })?;
        let mut handshake = [API_VERSION, FEATURE_PROTECT_ASYNC | FEATURE_PROTECT_UNPOPULATED, 0];
        // SAFETY: the array has the layout of `struct uffdio_api`.
        unsafe { faults.control(UFFDIO_API, &mut handshake)? };
        let mut tracker = Self {
            faults: faults.make_lasting()?,
            pagemap: pagemap()?.make_lasting()?,
            process: ForkGeneration::current(),
            wary: Version::running() < FIRST_SOUND_SCAN,
            knows_guards: true,
        };
        let any_page = Span::sized(Address::of(&handshake), 1).widen_to(PAGE);
        tracker.knows_guards = Tracker(&tracker).list(any_page, |_| {}).is_ok();
        Some(tracker)
    }

    /// Checks that the descriptors still describe this process's heap. The result is only for the
    /// calls that follow at once.
    pub fn check(&self) -> Result<Tracker<'_>, TrackingLost> {
        let ours = self.faults.is_still_ours() && self.pagemap.is_still_ours();
        (ours && self.process == ForkGeneration::current())
            .then_some(Tracker(self))
            .ok_or(TrackingLost)
    }
}

#[derive(Clone, Copy)]
pub struct Tracker<'a>(&'a WriteTracker);

impl Tracker<'_> {
    /// Opens a tracker for other memory. It works also where the page map can no longer be opened.
    pub fn open_another(&self) -> Option<WriteTracker> {
        WriteTracker::open_with(|| self.0.pagemap.duplicate())
    }

    /// Begins to track the writes to `span`. All of its pages count as dirty.
    pub fn register(&self, span: Span) -> Result<(), TrackingLost> {
        let mut request = [span.start.0 as u64, span.len() as u64, MODE_WRITE_PROTECT, 0];
        // SAFETY: the array has the layout of `struct uffdio_register`.
        unsafe { self.0.faults.control(UFFDIO_REGISTER, &mut request) }.ok_or(TrackingLost)?;
        self.unprotect(span)
    }

    /// Registers the mapped parts of `span` that aren't registered yet.
    pub fn register_rest(&self, span: Span) -> Result<(), TrackingLost> {
        self.for_each_part(span, false, |part| self.register(part))
    }

    /// Ends the tracking of whatever is registered in `span`, as far as the kernel allows.
    pub fn unregister(&self, span: Span) {
        let _ = self.for_each_part(span, true, |part| {
            let mut request = [part.start.0 as u64, part.len() as u64];
            // SAFETY: the array has the layout of `struct uffdio_range`.
            unsafe { self.0.faults.control(UFFDIO_UNREGISTER, &mut request) };
            Ok(())
        });
    }

    /// Ends the tracking at the start of `span`, up to the first page that isn't registered. The
    /// questions begin small, because that is mostly the first page, and the span may be vast.
    pub fn unregister_adjoining(&self, span: Span) {
        let (mut end, mut step) = (span.start, PAGE);
        loop {
            let asked = Span::sized(end, step).intersect(span);
            let _ = self.for_each_part(asked, true, |part| {
                end = if part.start == end { part.end } else { end };
                Ok(())
            });
            if asked.is_empty() || end != asked.end {
                return self.unregister(Span::new(span.start, end));
            }
            step *= 2;
        }
    }

    /// Visits the mapped parts of `span` that are `registered`, or those that aren't.
    fn for_each_part(
        &self,
        span: Span,
        registered: bool,
        mut visit: impl FnMut(Span) -> Result<(), TrackingLost>,
    ) -> Result<(), TrackingLost> {
        let question = ScanRequest {
            category_inverted: if registered { 0 } else { PAGE_IS_REGISTERED },
            category_any_of: PAGE_IS_REGISTERED,
            return_mask: PAGE_IS_REGISTERED,
            ..ScanRequest::default()
        };
        self.ask(span, question, |part, _| visit(part))
    }

    /// Unprotects the pages, so that writing to them takes no fault. They count as dirty from now
    /// on.
    pub fn unprotect(&self, span: Span) -> Result<(), TrackingLost> {
        self.change_protection(span, 0)
    }

    /// Protects the pages against writing. Fails if they aren't registered.
    pub fn protect(&self, span: Span) -> Result<(), TrackingLost> {
        self.change_protection(span, SET_PROTECTION)
    }

    fn change_protection(&self, span: Span, mode: u64) -> Result<(), TrackingLost> {
        let mut request = [span.start.0 as u64, span.len() as u64, mode];
        // SAFETY: the array has the layout of `struct uffdio_writeprotect`.
        unsafe { self.0.faults.control(UFFDIO_WRITEPROTECT, &mut request) }
            .map(drop)
            .ok_or(TrackingLost)
    }

    /// Visits the dirty pages of `span` in order, after protecting them if `protect` is set.
    pub fn scan(
        &self,
        span: Span,
        protect: bool,
        mut visit: impl FnMut(Span),
    ) -> Result<(), TrackingLost> {
        let (wary, in_one_step) = (self.0.wary, protect && !self.0.wary);
        let question = ScanRequest {
            flags: SCAN_CHECK_REGISTERED | if in_one_step { SCAN_PROTECT_MATCHING } else { 0 },
            category_mask: if wary { 0 } else { PAGE_IS_WRITTEN },
            category_any_of: if wary { PAGE_IS_WRITTEN } else { 0 },
            return_mask: PAGE_IS_WRITTEN,
            ..ScanRequest::default()
        };
        self.ask(span, question, |dirty, _| {
            if protect && wary {
                self.protect(dirty)?;
            }
            visit(dirty);
            Ok(())
        })
    }

    /// Visits the pages of `span` that hold data, in order. The span needn't be registered or
    /// mapped.
    pub fn list(&self, span: Span, mut visit: impl FnMut(Pages)) -> Result<(), TrackingLost> {
        let guards = if self.0.knows_guards { PAGE_IS_GUARD } else { 0 };
        let question = ScanRequest {
            category_inverted: guards,
            category_mask: guards,
            category_any_of: PAGE_IS_PRESENT | PAGE_IS_SWAPPED,
            return_mask: PAGE_IS_REGISTERED | PAGE_IS_WRITTEN | PAGE_IS_FILE | PAGE_IS_SWAPPED,
            ..ScanRequest::default()
        };
        self.ask(span, question, |span, categories| {
            let has = |category| categories & category != 0;
            let registered = has(PAGE_IS_REGISTERED);
            let dirty = has(PAGE_IS_WRITTEN) || !registered;
            let pages = Pages { span, dirty, registered, anonymous: !has(PAGE_IS_FILE) };
            // A guard region otherwise passes for swapped and dirty, and can't be protected.
            if !self.0.knows_guards && dirty && has(PAGE_IS_SWAPPED) {
                for_each_readable(span, |span| visit(Pages { span, ..pages }));
            } else {
                visit(pages);
            }
            Ok(())
        })
    }

    fn ask(
        &self,
        mut span: Span,
        question: ScanRequest,
        mut visit: impl FnMut(Span, u64) -> Result<(), TrackingLost>,
    ) -> Result<(), TrackingLost> {
        let mut ranges = [ScanRange::default(); RANGES_PER_SCAN];
        while !span.is_empty() {
            let mut request = ScanRequest {
                size: size_of::<ScanRequest>(),
                start: span.start,
                end: span.end,
                ranges: Address::of(ranges.as_mut_ptr()),
                capacity: ranges.len(),
                ..question
            };
            // SAFETY: the request has the kernel's layout, and `ranges` is as long as it says.
            let count = unsafe { self.0.pagemap.control(PAGEMAP_SCAN, &mut request) }
                .ok_or(TrackingLost)?;
            // A seccomp filter can make a call that did nothing look like a success.
            if request.walk_end <= span.start {
                return Err(TrackingLost);
            }
            ranges[..count]
                .iter()
                .try_for_each(|it| visit(Span::new(it.start, it.end), it.categories))?;
            span.start = request.walk_end;
        }
        Ok(())
    }

    /// Protects `span` and writes to each of its pages. Returns how long the writes took, provided
    /// that the kernel has told the truth before and after them.
    ///
    /// # Safety
    /// The span is registered, and holds nothing.
    pub unsafe fn try_out(&self, span: Span) -> Result<Duration, TrackingLost> {
        let dirty = |protect| {
            let mut bytes = 0;
            self.scan(span, protect, |pages| bytes += pages.len()).map(|()| bytes)
        };
        let (_, before, start) = (dirty(true)?, dirty(false)?, Instant::now());
        // SAFETY: the caller's promise.
        span.chunks(PAGE).for_each(|page| unsafe { page.start.store(Address::NULL) });
        let time = start.elapsed();
        (before == 0 && dirty(false)? == span.len()).then_some(time).ok_or(TrackingLost)
    }
}
