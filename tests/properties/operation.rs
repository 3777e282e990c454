//! The steps of a random program.
//!
//! An `Index` picks among the objects that are reachable when the step runs, so every sequence of
//! steps is a correct program, and stays one while proptest shrinks it.

use crate::model::{Kind, ROOT_COUNT};
use proptest::prelude::*;
use proptest::sample::Index;

/// Somewhere to store a pointer.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    Root(usize),
    Field { holder: Index, word: Index },
}

#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Allocate(Place, Kind, usize),
    NewWeak(Place, Index),
    NewEphemeron {
        place: Place,
        key: Index,
        value: Index,
    },
    /// Stores a pointer to any byte of the target.
    Link {
        place: Place,
        target: Index,
        byte: Index,
    },
    Unlink {
        link: Index,
    },
    /// Stores what a weak reference or an ephemeron refers to, which may have been unreachable.
    ReadWeak(Place, Index),
    Reallocate(Index, usize),
    Free(Index),
    SetFinalizer(Index, bool),
    Collect,
}

fn index() -> impl Strategy<Value = Index> {
    any::<Index>()
}

/// Mostly fields, because a store to a root tends to cut off all that was built.
fn place() -> impl Strategy<Value = Place> {
    prop_oneof![
        1 => (0..ROOT_COUNT).prop_map(Place::Root),
        4 => (index(), index()).prop_map(|(holder, word)| Place::Field { holder, word }),
    ]
}

/// Mostly small, so that objects share blocks; sometimes several pages or blocks long.
fn size() -> impl Strategy<Value = usize> {
    prop_oneof![12 => 0..130_usize, 3 => 130..9000_usize, 1 => 9000..100_000_usize]
}

fn kind() -> impl Strategy<Value = Kind> {
    prop_oneof![
        8 => Just(Kind::Scanned),
        2 => Just(Kind::Atomic),
        4 => any::<bool>().prop_map(|self_contained| Kind::Typed { self_contained }),
        1 => Just(Kind::Uncollectable),
    ]
}

pub fn any_operation() -> impl Strategy<Value = Operation> {
    use Operation::*;
    prop_oneof![
        12 => (place(), kind(), size()).prop_map(|(place, kind, size)| Allocate(place, kind, size)),
        2 => (place(), index()).prop_map(|(place, target)| NewWeak(place, target)),
        2 => (place(), index(), index())
            .prop_map(|(place, key, value)| NewEphemeron { place, key, value }),
        5 => (place(), index(), index())
            .prop_map(|(place, target, byte)| Link { place, target, byte }),
        4 => index().prop_map(|link| Unlink { link }),
        2 => (place(), index()).prop_map(|(place, weak)| ReadWeak(place, weak)),
        2 => (index(), size()).prop_map(|(object, size)| Reallocate(object, size)),
        1 => index().prop_map(Free),
        2 => (index(), prop::bool::weighted(0.9)).prop_map(|(object, on)| SetFinalizer(object, on)),
        1 => Just(Collect),
    ]
}
