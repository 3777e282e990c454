//! This heap stands in for the library's. Its objects are numbered and form a tree, so only one
//! marker at a time can come to an object, and any race for one is a fault of the worker pool.

use crate::checker::cell::Watched;
use std::cell::Cell;

pub type Object = usize;
pub type Index = &'static Heap;

#[derive(Clone, Copy, PartialEq)]
pub enum Colour {
    Unmarked,
    Marked,
    Scanned,
}

pub struct Heap {
    children: &'static [&'static [Object]],
    pub colours: Vec<Watched<Colour>>,
}

impl Heap {
    /// Makes a heap with one object for each list of children. The heap is never freed.
    pub fn create(children: &'static [&'static [Object]]) -> &'static Self {
        let colours = children.iter().map(|_| Watched::new("an object", Colour::Unmarked));
        Box::leak(Box::new(Self { children, colours: colours.collect() }))
    }

    pub fn children(&self, object: Object) -> &'static [Object] {
        self.children[object]
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.colours.iter().enumerate().map(|(object, colour)| Entry {
            object,
            link: Link(colour.get()),
            kind: Cell::new(Kind { scan: Scan::Words }),
        })
    }
}

/// An entry holds one object.
pub struct Entry {
    object: Object,
    pub link: Link,
    pub kind: Cell<Kind>,
}

impl Entry {
    pub fn for_each_object(&self, _marked: bool, mut visit: impl FnMut(Object)) {
        visit(self.object);
    }
}

pub struct Link(Colour);

impl Link {
    pub fn is_marked(&self) -> bool {
        self.0 != Colour::Unmarked
    }
}

#[derive(Clone, Copy)]
pub struct Kind {
    pub scan: Scan,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scan {
    Words,
    TracedExternally,
}

/// Each object counts as one byte.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub bytes: usize,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.bytes += other.bytes;
    }
}
