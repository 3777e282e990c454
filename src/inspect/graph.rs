//! The reachable objects, numbered breadth first, so that none comes before one nearer to a root.

use super::Failure;
use super::edges::{Edge, Edges, Via};
use super::roots::RootList;
use super::trie::Trie;
use crate::collector::calls::frozen::with_frozen_heap;
use crate::heap::{GRANULE, Object};
use crate::os::{Address, MappedVec, OutOfMemory};
use crate::profile::Profile;

/// The roots, the edges, and the objects reached so far. A graph exists only while the world is
/// stopped.
pub struct Graph {
    pub roots: RootList,
    pub edges: Edges,
    reached: Reached,
}

#[derive(Default)]
struct Reached {
    starts: MappedVec<Address>,
    numbers: Trie,
}

impl Reached {
    fn number(&self, start: Address) -> Option<usize> {
        self.numbers.get(start.0 / GRANULE)
    }

    /// Gives the object a number unless it has one, and returns whether the object is new.
    fn add(&mut self, start: Address) -> Result<bool, OutOfMemory> {
        let new = self.numbers.insert(start.0 / GRANULE, self.starts.len())?;
        if new {
            self.starts.push(start)?;
        }
        Ok(new)
    }
}

/// Stops the world, and gives `look` a graph in which nothing has been reached yet. The caller's
/// registers have been spilled at `stack_pointer`.
pub fn with_graph<T>(
    stack_pointer: Address,
    mut look: impl FnMut(Graph, Option<&Profile>) -> Result<T, OutOfMemory>,
) -> Result<T, Failure> {
    let result = with_frozen_heap(stack_pointer, |heap| {
        Ok(RootList::gather(heap)?.and_then(|roots| {
            let graph = Graph { roots, edges: Edges::new(heap)?, reached: Reached::default() };
            look(graph, heap.profile())
        }))
    });
    Ok(result??)
}

impl Graph {
    /// Numbers objects until `goal` has a number or nothing more can be reached. For each object in
    /// turn, `on_reached` hears the number of its holder, or `None` if a root holds it.
    pub fn explore(
        &mut self,
        goal: Option<Address>,
        mut on_reached: impl FnMut(Option<usize>) -> Result<(), OutOfMemory>,
    ) -> Result<(), OutOfMemory> {
        let mut reach = |reached: &mut Reached, start, holder| {
            if reached.add(start)? { on_reached(holder) } else { Ok(()) }
        };
        for object in self.roots.iter().filter_map(|root| self.edges.index.find(root.pointer)) {
            reach(&mut self.reached, object.start(), None)?;
        }
        let mut holder = 0;
        while holder < self.len() && goal.and_then(|goal| self.number(goal)).is_none() {
            let mut result = Ok(());
            self.edges.for_each(self.object(holder), |edge| {
                if result.is_ok() && leads_on(&self.reached, holder, edge) {
                    result = reach(&mut self.reached, edge.target, Some(holder));
                }
            });
            result?;
            holder += 1;
        }
        Ok(())
    }

    /// The edge by which the walk came from `holder` to `target`.
    pub fn edge_between(&self, holder: usize, target: usize) -> Option<Edge> {
        let (target, mut first) = (self.reached.starts[target], None);
        self.edges.for_each(self.object(holder), |edge| {
            if first.is_none() && edge.target == target && leads_on(&self.reached, holder, edge) {
                first = Some(edge);
            }
        });
        first
    }

    pub fn len(&self) -> usize {
        self.reached.starts.len()
    }

    pub fn number(&self, start: Address) -> Option<usize> {
        self.reached.number(start)
    }

    pub fn object(&self, number: usize) -> Object {
        self.edges.index.find(self.reached.starts[number]).expect("nothing is freed in a pause")
    }
}

/// Whether the walk follows this edge of `holder`. It never follows a weak one. An ephemeron's
/// value needs two objects, the ephemeron and its key, and is reached from the later of them.
fn leads_on(reached: &Reached, holder: usize, edge: Edge) -> bool {
    let came_first = |other| reached.number(other).is_some_and(|other| other <= holder);
    !matches!(edge.via, Via::Key) && edge.via.condition().is_none_or(came_first)
}
