//! A handful of tasks whose memory is being fetched.
//!
//! A loop over the words of each small cell would be mostly overhead. So scattered cells are copied
//! side by side, and then filtered like one large object.

use super::task::{Job, Task};
use crate::heap::{GRANULE, GROUP};
use crate::os::memory::prefetch;
use crate::os::{Address, KIB, Span, WORD};
use std::arch::x86_64::__m128i;

const LINE: usize = 64;
/// A hand is full at this many tasks or bytes: about as many cache misses as a processor can have
/// under way.
const MOST_TASKS: usize = 32;
const ENOUGH_BYTES: usize = 2 * KIB;
/// Cells of up to a line are scattered, unless their runs are this many bytes on average.
const LONG_RUN: usize = 256;
/// Gathering doesn't pay for this few cells.
const FEW_CELLS: usize = 8;
pub const MOST_THIN_CELLS: usize = MOST_TASKS + MOST_TASKS / 2;

/// Room for the scattered cells of a hand.
pub type Tray = [__m128i; (ENOUGH_BYTES + GROUP * LINE) / GRANULE];

#[derive(Default)]
pub struct Hand {
    /// The scattered ones stand at the front, and the others at the back.
    tasks: [Task; MOST_TASKS],
    scattered: usize,
    others: usize,
    scattered_cells: usize,
    bytes: usize,
    /// Each task is all that had gathered in one group of the greys.
    pub from_greys: bool,
}

impl Hand {
    #[inline(always)]
    pub fn clear(&mut self) {
        (self.scattered, self.others, self.scattered_cells, self.bytes) = (0, 0, 0, 0);
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.scattered + self.others
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len() >= MOST_TASKS || self.bytes >= ENOUGH_BYTES
    }

    /// The hand isn't full. Only whole granules that no checker watches may be copied.
    #[inline(always)]
    pub fn take(&mut self, task: Task, may_copy: bool) {
        let (size, count) = (task.piece_bytes(), task.pieces.count_ones() as usize);
        let runs = (task.pieces & !(task.pieces << 1)).count_ones() as usize;
        let is_small = (1..=LINE / WORD).contains(&task.plain_words());
        self.bytes += count * size;
        if is_small && may_copy && count * size < runs * LONG_RUN {
            for cell in task.starts() {
                prefetch(cell);
                prefetch(cell + size - 1);
            }
            self.tasks[self.scattered] = task;
            self.scattered += 1;
            self.scattered_cells += count;
        } else {
            if task.job() != Job::Rescan {
                task.runs().for_each(prefetch_start);
            }
            self.others += 1;
            self.tasks[MOST_TASKS - self.others] = task;
        }
    }

    #[inline(always)]
    pub fn scattered(&self) -> &[Task] {
        &self.tasks[..self.scattered]
    }

    #[inline(always)]
    pub fn others(&self) -> &[Task] {
        &self.tasks[MOST_TASKS - self.others..]
    }

    /// Whether the scattered cells look like the links of chains.
    #[inline(always)]
    pub fn is_thin(&self) -> bool {
        self.scattered_cells <= FEW_CELLS
            || self.from_greys && self.scattered_cells <= self.scattered + self.scattered / 2
    }

    /// Copies the scattered cells, and returns where they are now.
    ///
    /// # Safety
    /// They can be read.
    #[inline(always)]
    pub unsafe fn gather(&self, tray: &mut Tray) -> Span {
        let (start, mut end) = (tray.as_mut_ptr(), tray.as_mut_ptr());
        for &task in self.scattered() {
            // SAFETY: the caller's promise. The hand wasn't full before its last task.
            end = unsafe {
                match task.plain_words() {
                    ..=2 => copy::<1>(task, end),
                    3..=4 => copy::<2>(task, end),
                    5..=6 => copy::<3>(task, end),
                    _ => copy::<{ LINE / GRANULE }>(task, end),
                }
            };
        }
        Span::new(Address::of(start), Address::of(end))
    }
}

/// The processor fetches the rest of a long run by itself.
#[inline(always)]
fn prefetch_start(run: Span) {
    let (mut line, end) = (run.start.align_down(LINE), run.end.min(run.start + ENOUGH_BYTES));
    loop {
        prefetch(line);
        line = line + LINE;
        if line >= end {
            return;
        }
    }
}

/// The program may be writing to a cell, and an aligned load never tears a word.
///
/// # Safety
/// The cells can be read, and `out` has room.
#[inline(always)]
unsafe fn copy<const GRANULES: usize>(task: Task, mut out: *mut __m128i) -> *mut __m128i {
    for cell in task.starts() {
        for granule in 0..GRANULES {
            // SAFETY: the caller's promise.
            unsafe { out.add(granule).write(cell.as_ptr::<__m128i>().add(granule).read_volatile()) }
        }
        out = out.wrapping_add(GRANULES);
    }
    out
}
