//! Marking through pointers that count only while other objects live, such as an ephemeron's value.
//!
//! Going over all of them until nothing changes is quick when few depend on each other, and
//! quadratic for a long chain. So after two passes, the rest are filed under the objects that they
//! wait for, and the markers report those as they reach them. The passes go on afterwards, so the
//! result is right even if there is no memory for the files.

use super::table::Cursor;
use super::{Attachments, survives};
use crate::collector::Scope;
use crate::heap::{AddressHashing, Heap, Index, Sink};
use crate::mark::Team;
use crate::os::{Address, MappedVec, OutOfMemory};
use std::hash::BuildHasher;

const PASSES_BEFORE_FILING: usize = 2;

#[derive(Clone, Copy)]
pub struct Dependent {
    /// The starts of the objects that must live. Null stands for none.
    pub needs: [Address; 2],
    pub pointer: Address,
}

impl Dependent {
    /// Whether it points at an object that isn't marked.
    fn is_open(self, index: &Index) -> bool {
        !index.is_marked(self.pointer) && index.find(self.pointer).is_some()
    }

    /// Hands the pointer to the markers if it counts by now, and returns whether it did.
    fn try_mark(self, index: &Index, team: &mut Team) -> bool {
        let due = self.needs.iter().all(|&needed| survives(index, needed)) && self.is_open(index);
        if due {
            team.leader.pointer(self.pointer);
        }
        due
    }
}

type ForEach<'a> = &'a dyn Fn(&mut dyn FnMut(Dependent));

/// Goes through the tables in steps, and then at once through the few that are still open.
#[derive(Default)]
pub struct Resolver {
    ephemerons: Cursor,
    finalizers: Cursor,
    open: MappedVec<Dependent>,
    /// There was no memory to list them all.
    incomplete: bool,
}

impl Resolver {
    /// Returns whether marking is complete. After more has been marked, it may be called again.
    pub fn step(
        &mut self,
        all: &mut Attachments,
        scope: Scope,
        team: &mut Team,
        heap: &Heap,
    ) -> bool {
        let (open, incomplete, index) = (&mut self.open, &mut self.incomplete, heap.index());
        let mut sort = |dependent: Dependent| {
            if dependent.is_open(index) && !dependent.try_mark(index, team) {
                *incomplete |= open.push(dependent).is_err();
            }
        };
        let over = all.ephemerons.some_dependents(scope, &mut self.ephemerons, &mut sort)
            && all.finalizers.some_dependents(scope, &mut self.finalizers, &mut sort);
        if over && self.incomplete {
            mark(&|visit| all.for_each_dependent(scope, visit), team, heap);
        } else if over {
            mark(&|visit| self.open.iter().copied().for_each(visit), team, heap);
        }
        over
    }
}

/// Marks until nothing more is reachable.
pub(super) fn mark(for_each: ForEach<'_>, team: &mut Team, heap: &Heap) {
    for pass in 0.. {
        team.complete(heap, None);
        if pass == PASSES_BEFORE_FILING
            && let Ok(files) = Files::new(for_each, heap.index())
        {
            files.follow_chains(team, heap);
        }
        let mut progress = false;
        for_each(&mut |dependent| progress |= dependent.try_mark(heap.index(), team));
        if !progress {
            break;
        }
    }
}

#[derive(Clone, Copy)]
struct File {
    awaited: Address,
    dependent: Dependent,
    next: Option<usize>,
}

/// A chained hash table that needs no `malloc`.
struct Files {
    buckets: MappedVec<Option<usize>>,
    files: MappedVec<File>,
}

impl Files {
    fn new(for_each: ForEach<'_>, index: &Index) -> Result<Self, OutOfMemory> {
        let (mut all, mut result) =
            (Self { buckets: MappedVec::new(), files: MappedVec::new() }, Ok(()));
        for_each(&mut |dependent| {
            for awaited in dependent.needs.into_iter().filter(|_| dependent.is_open(index)) {
                result =
                    result.and_then(|()| all.files.push(File { awaited, dependent, next: None }));
            }
        });
        result?;
        (0..all.files.len().next_power_of_two()).try_for_each(|_| all.buckets.push(None))?;
        for number in 0..all.files.len() {
            let bucket = all.bucket(all.files[number].awaited);
            if !survives(index, all.files[number].awaited) {
                all.files[number].next = all.buckets[bucket].replace(number);
            }
        }
        Ok(all)
    }

    fn bucket(&self, awaited: Address) -> usize {
        AddressHashing::new().hash_one(awaited) as usize & (self.buckets.len() - 1)
    }

    fn set_awaited(&self, index: &Index, awaited: bool) {
        for object in self.files.iter().filter_map(|file| index.find(file.awaited)) {
            index.set_awaited(object.entry, awaited);
        }
    }

    fn follow_chains(&self, team: &mut Team, heap: &Heap) {
        let index = heap.index();
        self.set_awaited(index, true);
        for file in self.files.iter() {
            file.dependent.try_mark(index, team);
        }
        while team.complete(heap, None) && team.has_woken() {
            while let Some(woken) = team.next_woken() {
                let first = self.buckets[self.bucket(woken)];
                std::iter::successors(first, |&number| self.files[number].next)
                    .filter(|&number| self.files[number].awaited == woken)
                    .for_each(|number| _ = self.files[number].dependent.try_mark(index, team));
            }
        }
        self.set_awaited(index, false);
    }
}
