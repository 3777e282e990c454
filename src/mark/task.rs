//! One item of a worklist: a job, and the equal pieces of memory that it is for.

use crate::heap::{Action, Tagged, pop_run};
use crate::os::{Address, KIB, Span, WORD};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Job {
    /// Scan the piece's words.
    Words = Action::ScanWords as isize,
    /// Call `trace` on the object at the piece's start.
    Trace = Action::Trace as isize,
    /// Scan a large object from the piece's start to the object's end.
    Rest,
    /// The piece is a dirty part of one block. Scan what is marked in it.
    Rescan,
}

#[derive(Clone, Copy, Default)]
pub struct Task {
    /// The first of 64 adjacent pieces. From the top, the word has 3 bits of job, 13 bits of length
    /// in words, and 48 bits of address.
    first: usize,
    /// This mask has a bit for each of the 64 pieces that the task is for. At least one bit is set.
    pub pieces: u64,
}

const LENGTH_SHIFT: u32 = Tagged::WORDS_SHIFT;
const JOB_SHIFT: u32 = Tagged::ACTION_SHIFT;

impl Task {
    pub const LONGEST: usize = 32 * KIB;
    /// What a task costs besides its words, in words.
    pub const OVERHEAD: usize = 4;

    /// Makes a task for one piece. `span` must be aligned to words, and at most [`Task::LONGEST`]
    /// bytes long.
    #[inline(always)]
    pub fn new(job: Job, span: Span) -> Self {
        let first =
            span.start.0 | (span.len() / WORD) << LENGTH_SHIFT | (job as usize) << JOB_SHIFT;
        Self { first, pieces: 1 }
    }

    #[inline(always)]
    pub fn at(job: Job, start: Address) -> Self {
        Self::new(job, Span::sized(start, 0))
    }

    /// Makes a task for `cells`, a mask whose lowest bit stands for `first`. The task is
    /// meaningless if the cells are atomic.
    #[inline(always)]
    pub fn for_cells(first: Tagged, cells: u64) -> Self {
        Self { first: first.0, pieces: cells }
    }

    #[inline(always)]
    pub fn job(self) -> Job {
        [Job::Words, Job::Trace, Job::Rest, Job::Rescan][self.first >> JOB_SHIFT & 3]
    }

    /// For [`Job::Words`], returns how many words a piece has. For the other jobs, returns more
    /// than any piece can have.
    #[inline(always)]
    pub fn plain_words(self) -> usize {
        self.first >> LENGTH_SHIFT
    }

    #[inline(always)]
    pub fn piece_bytes(self) -> usize {
        (self.plain_words() & ((1 << (JOB_SHIFT - LENGTH_SHIFT)) - 1)) * WORD
    }

    #[inline(always)]
    pub fn start_of(self, piece: usize) -> Address {
        Tagged(self.first).start() + piece * self.piece_bytes()
    }

    #[inline(always)]
    pub fn starts(self) -> impl Iterator<Item = Address> {
        let mut left = self.pieces;
        std::iter::from_fn(move || {
            let piece = (left != 0).then(|| left.trailing_zeros() as usize)?;
            left &= left - 1;
            Some(self.start_of(piece))
        })
    }

    /// Returns a piece as a cell. The task's job must be [`Job::Words`].
    #[inline(always)]
    pub fn cell(self, piece: usize) -> Tagged {
        Tagged(self.first).skip(piece)
    }

    /// The pieces, with adjacent ones joined.
    #[inline(always)]
    pub fn runs(self) -> impl Iterator<Item = Span> {
        let mut left = self.pieces;
        std::iter::from_fn(move || pop_run(&mut left))
            .map(move |run| Span { start: self.start_of(run.start), end: self.start_of(run.end) })
    }
}
