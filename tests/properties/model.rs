//! What the heap should hold: a graph in ordinary Rust memory, and the plainest way to trace it.

use std::collections::{BTreeMap, BTreeSet};

pub const ROOT_COUNT: usize = 8;

/// Objects are numbered in order of allocation, because addresses get reused.
pub type Id = usize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Scanned,
    Atomic,
    Uncollectable,
    Typed { self_contained: bool },
    Weak,
    Ephemeron,
}

impl Kind {
    pub fn is_typed(self) -> bool {
        matches!(self, Kind::Typed { .. })
    }

    pub fn is_weak(self) -> bool {
        matches!(self, Kind::Weak | Kind::Ephemeron)
    }
}

/// A root or a word of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Slot {
    Root(usize),
    Field(Id, usize),
}

pub struct Object {
    pub kind: Kind,
    pub address: usize,
    /// What the object should contain. It is empty for the weak kinds, which are opaque.
    pub bytes: Vec<u8>,
    /// The target of a weak reference or the key of an ephemeron, until it is seen cleared.
    pub key: Option<Id>,
    pub value: Option<Id>,
    pub has_finalizer: bool,
}

/// An unreachable object stays in the model until the collector is known to have reclaimed it.
#[derive(Default)]
pub struct Model {
    pub objects: BTreeMap<Id, Object>,
    pub links: BTreeMap<Slot, Id>,
}

impl Model {
    pub fn reachable(&self) -> BTreeSet<Id> {
        let mut live = BTreeSet::new();
        loop {
            let known = live.len();
            for (&id, object) in &self.objects {
                if object.kind == Kind::Uncollectable {
                    live.insert(id);
                }
                if live.contains(&id) && object.key.is_some_and(|key| live.contains(&key)) {
                    live.extend(object.value);
                }
            }
            for (&slot, &target) in &self.links {
                let holds = match slot {
                    Slot::Root(_) => true,
                    Slot::Field(id, _) => {
                        live.contains(&id) && self.objects[&id].kind != Kind::Atomic
                    }
                };
                if holds {
                    live.insert(target);
                }
            }
            if live.len() == known {
                return live;
            }
        }
    }

    /// The slots that point at `id`, or `None` if the program can't overwrite one of them. Freeing
    /// the object then would leave a dangling pointer, which may hold whatever takes its place.
    pub fn writable_links_to(&self, id: Id, live: &BTreeSet<Id>) -> Option<Vec<Slot>> {
        if self.objects.values().any(|object| object.value == Some(id)) {
            return None;
        }
        let incoming = self.links.iter().filter(|&(_, &target)| target == id);
        incoming
            .map(|(&slot, _)| match slot {
                Slot::Field(holder, _) if !live.contains(&holder) => None,
                _ => Some(slot),
            })
            .collect()
    }

    pub fn clear_weak_references_to(&mut self, id: Id) {
        for object in self.objects.values_mut() {
            if object.key == Some(id) {
                (object.key, object.value) = (None, None);
            }
        }
    }

    pub fn remove(&mut self, id: Id) -> Object {
        self.clear_weak_references_to(id);
        self.links.retain(|&slot, &mut target| {
            target != id && !matches!(slot, Slot::Field(holder, _) if holder == id)
        });
        self.objects.remove(&id).unwrap()
    }
}
