//! One item of a worklist, packed into a word, because a list can grow to millions of them.

use crate::heap::{Action, Tagged};
use crate::os::{Address, KIB, Span, WORD};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Job {
    /// Scan the span's words.
    Words = Action::ScanWords as isize,
    /// Call `trace` on the object at the span's start.
    Trace = Action::Trace as isize,
    /// Scan the large object from there to its end.
    Rest,
    /// The span, a part of one block, has been written. Scan what is marked in it.
    Rescan,
}

/// From the top: 3 bits of job, 13 bits of length in words, 48 bits of address.
#[derive(Clone, Copy, Default)]
pub struct Task(usize);

const LENGTH_SHIFT: u32 = Tagged::WORDS_SHIFT;
const JOB_SHIFT: u32 = Tagged::ACTION_SHIFT;

impl Task {
    pub const LONGEST: usize = 32 * KIB;

    /// `span` is aligned to words and at most [`Task::LONGEST`] bytes long.
    #[inline(always)]
    pub fn new(job: Job, span: Span) -> Self {
        Self(span.start.0 | (span.len() / WORD) << LENGTH_SHIFT | (job as usize) << JOB_SHIFT)
    }

    #[inline(always)]
    pub fn at(job: Job, start: Address) -> Self {
        Self::new(job, Span::sized(start, 0))
    }

    /// It is meaningless for an atomic cell.
    #[inline(always)]
    pub fn for_cell(cell: Tagged) -> Self {
        Self(cell.0)
    }

    /// For [`Job::Words`] the number of words, and for the other jobs more than any such number.
    #[inline(always)]
    pub fn plain_words(self) -> usize {
        self.0 >> LENGTH_SHIFT
    }

    #[inline(always)]
    pub fn start(self) -> Address {
        Address(self.0 & ((1 << LENGTH_SHIFT) - 1))
    }

    #[inline(always)]
    pub fn span(self) -> Span {
        Span::sized(self.start(), ((self.0 & ((1 << JOB_SHIFT) - 1)) >> LENGTH_SHIFT) * WORD)
    }

    #[inline]
    pub fn job(self) -> Job {
        [Job::Words, Job::Trace, Job::Rest, Job::Rescan][self.0 >> JOB_SHIFT]
    }
}
