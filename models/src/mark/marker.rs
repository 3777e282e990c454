//! This marker stands in for the library's. It has grey objects and tasks as that one does, but it
//! scans only one object in a quantum.

use super::findings::Findings;
use super::task::Task;
use crate::heap::{Colour, Index, Object};
use crate::os::{MappedVec, OutOfMemory};

/// A marker's own worklist has room for all the objects of any model.
const RESERVED_TASKS: usize = 64;

#[derive(Clone, Copy)]
pub struct Rules;

pub struct LocalWorklist {
    pub tasks: MappedVec<Task>,
    pub greys: Vec<Object>,
    pub findings: Findings,
    pub shared: bool,
}

impl LocalWorklist {
    pub fn backlog(&self) -> usize {
        self.tasks.len() + self.greys.len()
    }

    pub fn clear(&mut self) {
        self.tasks.truncate(0);
        self.greys.clear();
    }

    pub fn shrink_to(&mut self, _bytes: usize) {}
}

pub struct Marker {
    pub(super) index: Index,
    pub(super) world_stopped: bool,
    pub(super) young_only: bool,
    pub(super) candidates: Vec<Object>,
    pub(super) worklist: LocalWorklist,
}

impl Marker {
    pub(super) fn new(index: Index, _: Rules) -> Result<Self, OutOfMemory> {
        let worklist = LocalWorklist {
            tasks: MappedVec::with_reserve(RESERVED_TASKS),
            greys: Vec::new(),
            findings: Findings::default(),
            shared: false,
        };
        Ok(Self { index, world_stopped: false, young_only: false, candidates: vec![], worklist })
    }

    /// Gives the marker a root.
    pub fn pointer(&mut self, object: Object) {
        self.candidates.push(object);
    }

    pub(super) fn has_work(&self) -> bool {
        !self.candidates.is_empty() || self.worklist.backlog() > 0
    }

    pub(super) fn resolve(&mut self) {
        self.worklist.greys.append(&mut self.candidates);
    }

    /// Marks up to `count` grey objects, and makes a task for each one that was unmarked.
    pub(super) fn claim_for_others(&mut self, count: usize) {
        for _ in 0..count {
            let Some(object) = self.worklist.greys.pop() else { return };
            let colour = &self.index.colours[object];
            if colour.get() == Colour::Unmarked {
                colour.set(Colour::Marked);
                self.worklist.findings.tally.bytes += 1;
                self.scan_again(object);
            }
        }
    }

    pub(super) fn scan_again(&mut self, object: Object) {
        self.worklist.tasks.extend(&[object]).expect("there is room");
    }

    pub(super) fn work(&mut self, _words: usize) {
        self.resolve();
        if self.worklist.tasks.is_empty() {
            self.claim_for_others(1);
        }
        if let Some(object) = self.worklist.tasks.pop() {
            self.index.colours[object].set(Colour::Scanned);
            self.worklist.greys.extend(self.index.children(object));
        }
    }
}
