//! A region: the heap and everything about it, from the first `gc_begin` to the last `gc_end`.

use super::attachments::Attachments;
use super::cycle::{Cycle, Survey};
use super::membership::members::{Members, Ties};
use super::outside::Outside;
use super::policy::{Hindrance, Idleness, Policy};
use super::stats::{self, Stat};
use super::timeline::Timeline;
use super::upkeep::Upkeep;
use super::{Hooks, Locked, profiling};
use crate::heap::{Heap, Settings};
use crate::mark::{Rules, Team};
use crate::options::{HeapChoice, Options, Path};
use crate::os::{OutOfMemory, ThreadId, checkers, environment, memory, report, reserve_pagemap};
use crate::profile::Profile;
use crate::roots::{REGISTRY, Selection, StackWatch};
use crate::threads::{Thread, World};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// How many `gc_disable` calls are unmatched.
pub(super) static DISABLED: AtomicUsize = AtomicUsize::new(0);

pub struct Region {
    pub options: Options,
    pub hooks: Hooks,
    /// Before `heap`, so that the helpers end before the heap does.
    pub(super) team: Team,
    pub heap: Heap,
    pub world: World,
    pub attachments: Attachments,
    pub(super) members: Members,
    pub(super) policy: Policy,
    pub(super) outside: Outside,
    pub(super) idleness: Idleness,
    /// The collection that is under way between allocations.
    pub(super) cycle: Option<Cycle>,
    pub(super) announced_size: usize,
    pub(super) last_collection: Instant,
    /// For how long an allocation runs the last collection's finalizers, if not to the end.
    pub(super) finalizer_slice: Option<Duration>,
    pub(super) logged_hindrance: Option<Hindrance>,
    pub(super) survey: Survey,
    pub(super) stack_watch: StackWatch,
    pub(super) upkeep: Upkeep,
    /// Allocations since the last collection that `stress` caused.
    pub(super) stress_count: usize,
    pub(super) timeline: Option<Timeline>,
    pub(super) profile: Option<Profile>,
    pub profile_path: Path,
}

impl Locked {
    pub(super) fn open_region(&mut self) -> Result<(), OutOfMemory> {
        let mut options = self.options;
        let complain = !std::mem::replace(&mut self.environment_checked, true);
        environment::with_variable(c"TIDEMARK_OPTIONS", |list| {
            options.override_with(list, complain)
        });
        let blocks = match options.heap {
            _ if options.executable => true,
            HeapChoice::Auto => !checkers::under_memcheck() && !checkers::under_address_sanitizer(),
            choice => choice == HeapChoice::Blocks,
        };
        let Options { pad: padding, verify, huge_pages, executable, .. } = options;
        let mut heap = Heap::new(Settings { blocks, padding, verify, huge_pages, executable })?;
        let profile = profiling::begin(&options, &mut heap)?;
        let mut region = memory::try_box(Region {
            options,
            hooks: self.hooks,
            team: Team::new(*heap.index(), rules(&options))?,
            heap,
            world: World::new(options.signal),
            attachments: Attachments::default(),
            members: Members::default(),
            policy: Policy::new(Survey::first_guess(blocks)),
            outside: Outside::new(),
            idleness: Idleness::new(Instant::now()),
            cycle: None,
            announced_size: 0,
            last_collection: Instant::now(),
            finalizer_slice: None,
            logged_hindrance: None,
            survey: Survey::default(),
            stack_watch: StackWatch::default(),
            upkeep: Upkeep::default(),
            stress_count: 0,
            timeline: Timeline::open(&options.trace, self.timeline.take()),
            profile,
            profile_path: profiling::path(&options),
        })?;
        stats::reset();
        region.apply_options();
        region.reserve_means();
        if options.log {
            report!("region begins, heap={}", if blocks { "blocks" } else { "list" });
        }
        self.set_region(Some(region));
        Ok(())
    }

    /// Frees every object and all memory. Threads that are still in the heap are put out of it.
    pub(super) fn close_region(&mut self) {
        let Ok(region) = self.region() else { return };
        region.abandon_cycle();
        while let Some(&thread) = region.world.threads().last() {
            region.leave(thread);
        }
        region.heap.free_all();
        stats::publish_heap(&region.heap);
        Stat::HeapBytes.set(0);
        Stat::WriteTracking.set(0);
        self.timeline = region.timeline.take().and_then(Timeline::flush);
        self.set_region(None);
        reserve_pagemap(false);
        REGISTRY.lock().clear();
        DISABLED.store(0, Relaxed);
    }
}

fn rules(options: &Options) -> Rules {
    Rules { interior: options.interior_pointers, verify: options.verify }
}

impl Region {
    pub fn rules(&self) -> Rules {
        rules(&self.options)
    }

    pub(super) fn selection(&self) -> Selection {
        let Options { precise, globals, up_to_frame, .. } = self.options;
        Selection { stacks: !precise, up_to_frame, globals: globals && !precise, skip_cold: false }
    }

    /// Makes changes to `options` take effect.
    pub fn apply_options(&mut self) {
        self.heap.max_bytes = self.options.max_heap.unwrap_or(usize::MAX);
        self.policy.reschedule(&self.options);
        if let Some(thread) = Thread::current_member() {
            // So that `stress` sees the very next allocation.
            self.heap.retire(thread.cache());
        }
    }

    /// Takes a thread out of the heap. The calling thread's record goes too.
    pub(super) fn leave(&mut self, thread: &'static Thread) {
        let Self { world, heap, attachments, team, members, .. } = self;
        members.leave(thread, Ties { world, heap, finalizers: &mut attachments.finalizers, team });
    }

    /// Takes out a thread that no longer exists.
    pub(super) fn forget(&mut self, thread: &'static Thread) {
        self.leave(thread);
        // SAFETY: the thread is gone, and its record has left the world.
        unsafe { thread.destroy() };
    }

    /// The region has been copied into a new process, perhaps while helpers were marking.
    pub(super) fn become_child(&mut self) {
        self.team.forget_helpers();
        self.timeline = None;
        let decided = self.has_verdict();
        self.heap.mend_marks(decided);
        if !decided {
            self.drop_cycle();
        }
        self.lose_tracking();
        self.survey = Survey::default();
        self.upkeep.inherit();
        self.reserve_means();
        self.world.inherit();
        while ThreadId::current().is_first()
            && let Some(&other) = self.world.threads().iter().find(|thread| !thread.is_current())
        {
            self.forget(other);
        }
    }

    pub(super) fn may_collect(&self) -> bool {
        DISABLED.load(Relaxed) == 0 && self.hooks.may_collect.is_none_or(|ask| ask())
    }

    /// Runs one phase of a collection, and puts it on the timeline.
    #[inline]
    pub(super) fn phase<T>(&mut self, name: &'static str, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = (self.timeline.is_some() || self.options.log).then(Instant::now);
        let result = work(self);
        if let (Some(timeline), Some(start)) = (&mut self.timeline, start) {
            timeline.phase(name, start);
        }
        if let (Some(cycle), Some(start), false) =
            (&mut self.cycle, start, matches!(name, "pause" | "prepare"))
        {
            cycle.record.longest_phase = cycle.record.longest_phase.max((start.elapsed(), name));
        }
        result
    }
}
