//! A region: the heap and everything about it, from the first `gc_begin` to the last `gc_end`.
//!
//! It only owns its parts and wires them together. The work is theirs.

use super::cycle::{self, Cycle, Interruption, Parts};
use super::membership::Members;
use super::observe::{Hooks, Observer, Timeline};
use super::pacer::Pacer;
use super::references::References;
use super::scavenger::Scavenger;
use crate::heap::{Heap, Settings};
use crate::mark::WorkerPool;
use crate::options::{HeapChoice, Options};
use crate::os::{OutOfMemory, ThreadId, checkers, memory, report};
use crate::roots::{REGISTRY, StackWatch};
use crate::threads::{Thread, World};

pub struct Region {
    options: Options,
    hooks: Hooks,
    cycle: Cycle,
    /// This field comes before `heap`, so that the helpers end before the heap does.
    workers: WorkerPool,
    heap: Heap,
    world: World,
    members: Members,
    stack_watch: StackWatch,
    references: References,
    pacer: Pacer,
    scavenger: Scavenger,
    observer: Observer,
}

impl Region {
    /// Makes a region, which goes on with an `earlier` one's timeline if that is for the same file.
    pub fn open(
        options: Options,
        hooks: Hooks,
        earlier: Option<Timeline>,
    ) -> Result<Box<Self>, OutOfMemory> {
        let blocks = match options.heap {
            _ if options.executable => true,
            HeapChoice::Auto => !checkers::under_memcheck() && !checkers::under_address_sanitizer(),
            choice => choice == HeapChoice::Blocks,
        };
        let Options { pad: padding, verify, huge_pages, executable, .. } = options;
        let mut heap = Heap::new(Settings { blocks, padding, verify, huge_pages, executable })?;
        let mut region = memory::try_box(Self {
            options,
            hooks,
            cycle: Cycle::IDLE,
            workers: WorkerPool::new(*heap.index(), cycle::rules(&options))?,
            observer: Observer::open(&options, &mut heap, earlier)?,
            pacer: Pacer::new(&options, &heap),
            heap,
            world: World::new(options.signal),
            members: Members::default(),
            stack_watch: StackWatch::default(),
            references: References::default(),
            scavenger: Scavenger::default(),
        })?;
        region.configure(|_| ());
        if options.log {
            report!("region begins, heap={}", if blocks { "blocks" } else { "list" });
        }
        Ok(region)
    }

    /// Frees every object, and forgets the registered roots. Threads that are still in the heap are
    /// put out of it. Returns the timeline.
    pub fn close(&mut self) -> Option<Timeline> {
        let (cycle, mut parts) = self.split();
        cycle.interrupt(&mut parts, Interruption::Superseded);
        while let Some(&thread) = parts.world.threads().last() {
            parts.remove_thread(thread);
        }
        self.heap.free_all();
        self.pacer.close();
        REGISTRY.lock().clear();
        self.observer.close(&self.heap)
    }

    /// The region has been copied into a new process, perhaps while helpers were marking.
    pub fn become_child(&mut self) {
        let (cycle, mut parts) = self.split();
        parts.observer.become_child();
        cycle.interrupt(&mut parts, Interruption::Fork);
        parts.pacer.become_child(parts.options, parts.heap);
        REGISTRY.lock().stacks.become_child();
        parts.scavenger.inherit();
        parts.world.inherit();
        while ThreadId::current().is_first()
            && let Some(&other) = parts.world.threads().iter().find(|thread| !thread.is_current())
        {
            parts.forget_thread(other);
        }
    }

    /// The cycle, and all that it works on.
    #[inline]
    pub fn split(&mut self) -> (&mut Cycle, Parts<'_>) {
        let parts = Parts {
            options: &self.options,
            hooks: &self.hooks,
            heap: &mut self.heap,
            workers: &mut self.workers,
            world: &mut self.world,
            members: &mut self.members,
            stack_watch: &mut self.stack_watch,
            references: &mut self.references,
            pacer: &mut self.pacer,
            scavenger: &mut self.scavenger,
            observer: &mut self.observer,
        };
        (&mut self.cycle, parts)
    }

    #[inline]
    pub fn parts(&mut self) -> Parts<'_> {
        self.split().1
    }

    pub fn heap(&self) -> &Heap {
        &self.heap
    }

    pub fn hooks_mut(&mut self) -> &mut Hooks {
        &mut self.hooks
    }

    /// Changes the options, and makes that take effect.
    pub fn configure<T>(&mut self, change: impl FnOnce(&mut Options) -> T) -> T {
        let was_precise = self.options.precise;
        let result = change(&mut self.options);
        if was_precise && !self.options.precise {
            // A minor collection would take the cold stacks to have been scanned.
            self.pacer.policy.distrust_marks();
        }
        self.heap.max_bytes = self.options.max_heap.unwrap_or(usize::MAX);
        self.pacer.policy.reschedule(&self.options);
        if let Some(thread) = Thread::current_member() {
            // The option `stress` has to see the very next allocation.
            self.heap.retire(thread.cache());
        }
        result
    }
}
