//! How far the heap may grow before the next full collection.
//!
//! A full collection has to scan `work` bytes, at `speed` bytes a second. If the program allocates
//! `rate` bytes a second, then giving it `room` bytes between collections makes it slower by the share
//! `rate / speed * work / room`, and larger by the share `room / work`. Their sum, with time counted
//! `TIME_WEIGHT` times, is least at
//!
//! ```text
//! room = work * sqrt(TIME_WEIGHT * rate / speed)
//! ```
//!
//! This is the square-root rule of Kirisame, Shenoy and Panchekha ("Optimal heap limits for reducing
//! browser memory use", 2022), with memory priced by the size of the heap instead of by the byte.

use super::Cause;
use super::model::Model;
use crate::options::Options;
use crate::os::MIB;

/// One percent of the program's time is worth this many percent of its memory.
const TIME_WEIGHT: f64 = 9.0;
/// The room is at least and at most this share of the work. The first leaves a runway for a burst
/// after a quiet time. The second keeps a busy heap within twice its live size.
const ROOM_SHARES: (f64, f64) = (0.25, 0.8);
/// A small heap counts as this much more work. That is little memory, and saves much time. A tiny one
/// gets at most this percentage of its work, since it is marked in next to no time.
const SMALL_HEAP_BONUS: usize = 5 * MIB;
const MOST_BONUS_PERCENT: usize = 250;
/// Marking this many atomic bytes, or reusing them, counts as much as scanning one.
const ATOMIC_DISCOUNT: usize = 3;
/// Garbage that waits for its finalizers counts this many times less. In full it would earn room for
/// more such garbage without end. Without any weight, garbage that stays would make time quadratic.
const DOOMED_DISCOUNT: usize = 8;
/// However little is live, this much is allocated between collections, by each thread up to a few.
/// Less wouldn't repay the fixed cost of a pause.
const LEAST_ROOM: usize = MIB;
const MOST_BUDGETED_THREADS: usize = 8;
/// When the live size falls, the memory is there already and might as well be used. So the limit
/// keeps this percentage of the one before, up to this multiple of what it would be otherwise.
const KEPT_PERCENT: usize = 95;
const MOST_KEPT: usize = 2;
/// The index takes about this percentage of the heap's size, and each marker one more.
const INDEX_PERCENT: usize = 2;

/// What the collector's own tables add to the heap's size.
pub fn tables_percent(markers: usize) -> usize {
    INDEX_PERCENT + markers
}

/// The limits that the last two full collections set.
#[derive(Default)]
pub struct HeapSizer {
    latest: usize,
    earlier: usize,
}

/// The room that the square-root rule gives.
fn earned_room(model: &Model) -> usize {
    let atomic = model.live.atomic_bytes.min(model.lasting_bytes());
    let work = model.work()
        + (model.work() * MOST_BONUS_PERCENT / 100).min(SMALL_HEAP_BONUS)
        + atomic / ATOMIC_DISCOUNT
        + model.doomed_bytes / DOOMED_DISCOUNT;
    let share = (TIME_WEIGHT * model.rate / model.speed()).sqrt();
    (work as f64 * share.clamp(ROOM_SHARES.0, ROOM_SHARES.1)) as usize
}

fn growth(model: &Model, options: &Options) -> usize {
    let least = LEAST_ROOM * model.threads.clamp(1, MOST_BUDGETED_THREADS);
    let growth = match options.growth {
        Some(percent) => {
            let counted = model.lasting_bytes() + model.doomed_bytes / DOOMED_DISCOUNT;
            least.max(counted.saturating_mul(percent) / 100)
        }
        None => (earned_room(model).max(least) * options.generosity / 100).max(least / 2),
    };
    // Floating garbage is in the live size, and has earned about as much room again. It is only an
    // estimate, so half of the room is always left.
    growth.saturating_sub(2 * model.floating_bytes).max(growth / 2)
}

impl HeapSizer {
    /// Follows a full collection. After a timed one the program has no use for its old memory.
    pub fn learn(&mut self, model: &Model, options: &Options, system: Option<usize>, cause: Cause) {
        self.earlier = if cause == Cause::Time { 0 } else { self.latest };
        self.latest = self.limit(model, options, system);
    }

    /// The live and young bytes at which a full collection should be over. It exceeds the live
    /// bytes. `system` is the system's limit on memory.
    pub fn limit(&self, model: &Model, options: &Options, system: Option<usize>) -> usize {
        let live = model.live.bytes;
        let wanted = live.saturating_add(growth(model, options));
        let kept = (self.earlier / 100 * KEPT_PERCENT).min(wanted.saturating_mul(MOST_KEPT));
        let wanted =
            wanted.max(if options.growth.is_none() { kept } else { 0 }).max(options.min_heap);
        let system = system.map(|bytes| bytes / (100 + tables_percent(model.markers)) * 100);
        let Some(ceiling) = options.max_heap.into_iter().chain(system).min() else { return wanted };
        // Beyond three quarters, each collection comes halfway to the ceiling. A system's limit may
        // be overrun, and then collecting ever more often wouldn't help.
        let step = (ceiling.saturating_sub(live) / 2).max(ceiling / 64).max(1);
        wanted.min((ceiling / 4 * 3).max(live + step))
    }

    /// Memory is returned only when two full collections in a row had no use for it, and then with
    /// a margin, because touching it again is dear. Near the `system`'s limit others need it more, so
    /// no more is kept than the `present` limit needs.
    pub fn resident_target(&self, present: usize, system: Option<usize>) -> usize {
        let limit = self.latest.max(self.earlier);
        let most = system.map_or(usize::MAX, |bytes| (bytes / 4 * 3).max(present));
        limit.saturating_add(limit / 2).min(most).saturating_add(2 * MIB)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(live_mib: usize, options: &Options, system: Option<usize>) -> usize {
        let mut model = Model::default();
        model.live.bytes = live_mib * MIB;
        HeapSizer::default().limit(&model, options, system) / MIB
    }

    /// The room as a percentage of the work, for a heap that is too large for the bonus to show.
    fn room_percent(rate_over_speed: f64) -> usize {
        let mut model = Model::default();
        (model.live.bytes, model.rate) = (1000 * MIB, rate_over_speed * model.speed());
        earned_room(&model) / (10 * MIB)
    }

    #[test]
    fn four_times_the_allocation_rate_earns_twice_the_room() {
        assert_eq!([0.01, 0.04].map(room_percent), [30, 60]);
    }

    #[test]
    fn the_room_stays_between_its_bounds_at_any_rate() {
        assert_eq!([0.0, f64::INFINITY].map(room_percent), [25, 80]);
    }

    #[test]
    fn growth_of_a_hundred_percent_lets_the_heap_double() {
        assert_eq!(limit(50, &Options { growth: Some(100), ..Options::DEFAULT }, None), 100);
    }

    #[test]
    fn collections_come_sooner_near_the_ceiling() {
        let options = Options { growth: Some(100), max_heap: Some(100 * MIB), ..Options::DEFAULT };
        assert_eq!([30, 45, 80].map(|live| limit(live, &options, None)), [60, 75, 90]);
    }

    #[test]
    fn a_system_limit_paces_but_never_stops_growth() {
        assert_eq!(limit(1000, &Options::DEFAULT, Some(640 * MIB)), 1009);
    }

    #[test]
    fn free_memory_is_not_kept_near_a_system_limit() {
        let sizer = HeapSizer { latest: 100 * MIB, earlier: 200 * MIB };
        let targets =
            [None, Some(200 * MIB), Some(90 * MIB)].map(|it| sizer.resident_target(80 * MIB, it));
        assert_eq!(targets, [302 * MIB, 152 * MIB, 82 * MIB]);
    }

    #[test]
    fn a_system_limit_also_has_to_hold_the_tables_of_many_markers() {
        let mut model = Model::default();
        (model.live.bytes, model.markers) = (850 * MIB, 8);
        let limit = HeapSizer::default().limit(&model, &Options::DEFAULT, Some(1000 * MIB));
        assert!(limit > 850 * MIB && limit + limit / 10 < 1000 * MIB);
    }
}
