//! What objects own outside the heap, and how much that brings the next collection forward.
//!
//! Some of it is known: what the program declares, and our own tables. The rest belongs to
//! *owners*, the objects with a finalizer or a `drop`. Most own little and some own a lot, so their
//! weight is judged by the memory that the process really has outside the heap. Descriptors are
//! watched apart, since they run out long before memory does.

use crate::os::limits::{self, DESCRIPTOR_SAMPLES};
use crate::os::{Address, KIB};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// The heap's lock is taken to look at the total each time that it passes a multiple of this.
const DECLARED_PER_LOOK: usize = 64 * KIB;
/// Few enough that descriptors can't run out between two looks.
pub const OWNERS_PER_LOOK: usize = 32;
/// No program opens that many files in less time than this.
const BETWEEN_CROWDINGS: Duration = Duration::from_micros(20);
/// Reading the process's memory takes a hundredth of this.
const BETWEEN_READINGS: Duration = Duration::from_millis(1);
/// An owner weighs at least this share of its greatest weight, for what isn't memory.
const LEAST_WEIGHT_SHARE: usize = 64;
/// No program fills memory faster.
const BYTES_PER_NANOSECOND: usize = 8;

/// Inverted, because globals are roots.
static DECLARED: AtomicUsize = AtomicUsize::new(!0);

/// Changes the declared bytes, and returns whether they have grown by enough to look at.
pub fn declare(change: isize) -> bool {
    let changed = |bytes: usize| bytes.saturating_add_signed(change).min(Address::SPACE);
    let (Ok(before) | Err(before)) =
        DECLARED.fetch_update(Relaxed, Relaxed, |it| Some(!changed(!it)));
    changed(!before) / DECLARED_PER_LOOK > !before / DECLARED_PER_LOOK
}

pub fn declared() -> usize {
    !DECLARED.load(Relaxed)
}

#[derive(Clone, Copy, Default)]
pub struct Owned {
    pub bytes: usize,
    pub owners: usize,
}

impl Owned {
    fn min(self, other: Self) -> Self {
        Self { bytes: self.bytes.min(other.bytes), owners: self.owners.min(other.owners) }
    }

    fn weighed(self, weight: usize) -> usize {
        self.bytes.saturating_add(self.owners.saturating_mul(weight))
    }
}

/// Growth outside, as the bytes in the heap that would bring a collection as much nearer.
#[derive(Clone, Copy, Default, Debug, PartialEq)]
pub struct Load {
    /// Between the last full collection and the last minor one.
    pub old: usize,
    pub young: usize,
}

pub struct Outside {
    /// The least that there has been since the last collection, and since the last full one.
    /// Finalizers and `drop` let go of things only after a collection has ended.
    least: Owned,
    least_since_full: Owned,
    collected: Instant,
    /// The process's private memory, and when that was read.
    reading: Option<(Option<usize>, Instant)>,
    owners_at_look: usize,
    least_crowding: usize,
    crowding: (usize, Instant),
}

impl Outside {
    pub fn new() -> Self {
        DECLARED.store(!0, Relaxed);
        let (least, now) = (Owned::default(), Instant::now());
        Self {
            least,
            least_since_full: least,
            collected: now,
            reading: None,
            owners_at_look: 0,
            least_crowding: 0,
            crowding: (0, now),
        }
    }

    pub fn count_collection(&mut self, owned: Owned, full: bool) {
        (self.least, self.collected, self.owners_at_look) = (owned, Instant::now(), owned.owners);
        self.least_crowding = self.least_crowding.max(std::mem::take(&mut self.crowding.0));
        if full {
            self.least_since_full = owned;
        }
    }

    /// Whether there are enough new owners for a look. If so, it checks the descriptors.
    #[inline]
    pub fn count_owners(&mut self, owners: usize) -> bool {
        self.owners_at_look = self.owners_at_look.min(owners);
        let due = owners - self.owners_at_look >= OWNERS_PER_LOOK;
        if due {
            self.owners_at_look = owners;
            self.check_descriptors();
        }
        due
    }

    fn check_descriptors(&mut self) {
        let now = Instant::now();
        if now - self.crowding.1 >= BETWEEN_CROWDINGS {
            self.crowding = (limits::descriptor_crowding(), now);
            self.least_crowding = self.least_crowding.min(self.crowding.0);
        }
    }

    /// Whether half of the descriptors that the last collection left to spare have gone since.
    /// While its finalizers are `pending`, it isn't known to have left any in use.
    pub fn lacks_descriptors(&self, pending: bool) -> bool {
        let (now, least) = (self.crowding.0, if pending { 0 } else { self.least_crowding });
        now > least && 2 * now >= least + DESCRIPTOR_SAMPLES
    }

    /// Whether the last collection has left descriptors crowded, so that old objects may hold them.
    pub fn stays_crowded(&self) -> bool {
        self.least_crowding > 0
    }

    /// `room` is what the heap may grow by, `most` an owner's greatest weight, and `explained` the
    /// process's memory that is the collector's own.
    pub fn load(&mut self, owned: Owned, room: usize, most: usize, explained: usize) -> Load {
        self.least = self.least.min(owned);
        self.least_since_full = self.least_since_full.min(owned);
        let mut weight = most / LEAST_WEIGHT_SHARE;
        if (owned.owners - self.least_since_full.owners).saturating_mul(most) > room / 2 {
            let unexplained =
                self.private_memory().map(|it| it.saturating_sub(explained + owned.bytes));
            let possible = self.collected.elapsed().as_nanos() as usize * BYTES_PER_NANOSECOND;
            let possible = possible / (owned.owners - self.least.owners).max(1);
            weight =
                unexplained.map_or(most, |it| it / owned.owners).min(possible).clamp(weight, most);
        }
        scale([self.least_since_full, self.least, owned].map(|it| it.weighed(weight)), room)
    }

    fn private_memory(&mut self) -> Option<usize> {
        self.reading.take_if(|(_, time)| time.elapsed() >= BETWEEN_READINGS);
        self.reading.get_or_insert_with(|| (limits::private_memory(), Instant::now())).0
    }
}

/// What has survived outside earns room of its own, or a program that keeps all of it would be
/// collected ever more often for its size.
fn scale([after_full, after_last, now]: [usize; 3], room: usize) -> Load {
    let share = room as f64 / (room as f64 + after_full as f64 / 2.0).max(1.0);
    let scaled = |bytes: usize| ((bytes as f64 * share) as usize).min(Address::SPACE);
    Load { old: scaled(after_last.saturating_sub(after_full)), young: scaled(now - after_last) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_survives_outside_may_grow_by_half() {
        assert_eq!(scale([0, 0, 1024], 1024), Load { old: 0, young: 1024 });
        assert_eq!(scale([6144, 6144, 10240], 1024), Load { old: 0, young: 1024 });
    }

    #[test]
    fn descriptors_are_short_when_half_of_the_spare_ones_have_gone() {
        let short_from = |least_crowding| {
            let outside =
                |it| Outside { least_crowding, crowding: (it, Instant::now()), ..Outside::new() };
            (0..=DESCRIPTOR_SAMPLES).find(|&crowding| outside(crowding).lacks_descriptors(false))
        };
        assert_eq!([0, 8, 15, 16].map(short_from), [Some(8), Some(12), Some(16), None]);
    }
}
