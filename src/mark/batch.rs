//! A batch: a few tasks whose memory is being fetched.
//!
//! A loop over the words of each small cell would be mostly overhead, and the processor can't guess
//! how many cells a task has. So scattered cells go on one list, are copied side by side, and are
//! then filtered like one large object.
//!
//! The workload `trees` shows the gain best: if each cell is scanned where it lies, its pauses add
//! up to 1.6 to 2.1 times as much. For `gcbench` and `steady` it is about 1.6 times, and for
//! `service` 1.4.

use super::task::{Job, Task};
use crate::heap::{GRANULE, GROUP, Tagged};
use crate::os::memory::prefetch;
use crate::os::{Address, KIB, Span, WORD};
use std::arch::x86_64::__m128i;

const LINE: usize = 64;
/// A batch is full at this many tasks, or at [`ENOUGH_BYTES`]. That is about as many cache misses
/// as a processor can have under way.
const MOST_TASKS: usize = 32;
const ENOUGH_BYTES: usize = 2 * KIB;
/// Cells of up to a cache line count as scattered, unless their runs are at least this many bytes
/// on average.
const LONG_RUN: usize = 256;
/// Gathering doesn't pay for this few cells.
const FEW_CELLS: usize = 8;
pub const MOST_THIN_CELLS: usize = most_nodes(MOST_TASKS);

/// The most grey cells that this many groups may have and still look like the nodes of linked
/// lists.
const fn most_nodes(groups: usize) -> usize {
    groups + groups / 8
}

/// Cells are listed this many at a time, without a branch.
const STEP: usize = 3;
const MOST_GRANULES: usize = ENOUGH_BYTES / GRANULE + GROUP * LINE / GRANULE;

/// A buffer with room for the scattered cells of a batch, and for a copy that runs over.
pub type GatherBuffer = [__m128i; MOST_GRANULES + LINE / GRANULE];

pub struct Batch {
    cells: [Tagged; ENOUGH_BYTES / GRANULE + GROUP + STEP],
    scattered: usize,
    /// This mask has a bit for each length, in words, that some scattered cell has.
    lengths: u32,
    tasks: [Task; MOST_TASKS],
    others: usize,
    /// How many tasks the batch has taken, whether as scattered cells or as other tasks.
    len: usize,
    bytes: usize,
    /// Each of the batch's tasks is all that had gathered in one group of the greys.
    pub from_greys: bool,
}

impl Default for Batch {
    fn default() -> Self {
        let (scattered, lengths, tasks, others, len, bytes, from_greys) = Default::default();
        Self { cells: [Tagged(0); _], scattered, lengths, tasks, others, len, bytes, from_greys }
    }
}

impl Batch {
    #[inline(always)]
    pub fn clear(&mut self) {
        (self.scattered, self.lengths, self.others, self.len, self.bytes) = (0, 0, 0, 0, 0);
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len >= MOST_TASKS || self.bytes >= ENOUGH_BYTES
    }

    /// Adds a task to the batch, which must not be full, and starts to fetch its memory. `may_copy`
    /// says that cells are whole granules which no checker watches, since only those may be copied.
    #[inline(always)]
    pub fn take(&mut self, task: Task, may_copy: bool) {
        let (size, count) = (task.piece_bytes(), task.pieces.count_ones() as usize);
        let runs = (task.pieces & !(task.pieces << 1)).count_ones() as usize;
        let is_small = matches!(task.plain_words(), 2 | 4 | 6 | 8);
        self.len += 1;
        self.bytes += count * size;
        if is_small && may_copy && count * size < runs * LONG_RUN {
            self.list(task, count);
        } else {
            if task.job() != Job::Rescan {
                task.runs().for_each(prefetch_start);
            }
            self.tasks[self.others] = task;
            self.others += 1;
        }
    }

    /// Adds the task's `count` cells to the scattered ones, [`STEP`] at a time. The last step is
    /// padded with repeats of the last cell, in places that don't count as used.
    #[inline(always)]
    fn list(&mut self, task: Task, count: usize) {
        let (mut left, last, mut place) =
            (task.pieces, 1 << (task.pieces | 1).ilog2(), self.scattered);
        loop {
            for slot in &mut self.cells[place..place + STEP] {
                let piece = (left | last).trailing_zeros() as usize;
                *slot = task.cell(piece);
                prefetch(task.start_of(piece));
                prefetch(task.start_of(piece) + task.piece_bytes() - 1);
                left &= left.wrapping_sub(1);
            }
            place += STEP;
            if left == 0 {
                break;
            }
        }
        self.scattered += count;
        self.lengths |= 1 << task.plain_words();
    }

    #[inline(always)]
    pub fn scattered(&self) -> &[Tagged] {
        &self.cells[..self.scattered]
    }

    #[inline(always)]
    pub fn others(&self) -> &[Task] {
        &self.tasks[..self.others]
    }

    /// Whether the scattered cells look like the nodes of linked lists.
    #[inline(always)]
    pub fn is_thin(&self) -> bool {
        let groups = self.len - self.others;
        self.scattered <= FEW_CELLS || self.from_greys && self.scattered <= most_nodes(groups)
    }

    /// Copies the scattered cells side by side into `buffer`, and returns the span of the copies.
    ///
    /// # Safety
    /// The cells can be read.
    #[inline(always)]
    pub unsafe fn gather(&self, buffer: &mut GatherBuffer) -> Span {
        let (cells, start) = (self.scattered(), buffer.as_mut_ptr());
        // SAFETY: the caller's promise. The buffer has room, because the batch wasn't full before
        // its last task.
        let end = unsafe {
            match self.lengths {
                0b100 => copy::<1>(cells, start, |_| 1),
                0b1_0000 => copy::<2>(cells, start, |_| 2),
                ..0b10_0000 => copy::<2>(cells, start, granules),
                _ => copy::<{ LINE / GRANULE }>(cells, start, granules),
            }
        };
        Span::new(Address::of(start), Address::of(end))
    }
}

#[inline(always)]
fn granules(cell: Tagged) -> usize {
    cell.words() * WORD / GRANULE
}

/// Fetches the first cache lines of a run. The processor fetches the rest of a long run by itself.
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

/// Copies the cells to `out`, and returns where the copies end. A cell of fewer than `MOST`
/// granules has its last granule copied again, to places that the next cell takes. The program may
/// be writing to a cell, but an aligned load never tears a word.
///
/// # Safety
/// The cells can be read, and `out` has room.
#[inline(always)]
unsafe fn copy<const MOST: usize>(
    cells: &[Tagged],
    mut out: *mut __m128i,
    granules: impl Fn(Tagged) -> usize,
) -> *mut __m128i {
    for &cell in cells {
        let (start, granules) = (cell.start().as_ptr::<__m128i>(), granules(cell));
        for place in 0..MOST {
            // SAFETY: the caller's promise.
            unsafe { out.add(place).write(start.add(place.min(granules - 1)).read_volatile()) }
        }
        out = out.wrapping_add(granules);
    }
    out
}
