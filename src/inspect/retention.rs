//! Why an object is alive: the shortest path to it from a root.

use super::Failure;
use super::edges::{Via, offset_of};
use super::graph::{Graph, with_graph};
use super::output::{Description, OneLine, Output};
use super::roots::Root;
use crate::heap::{Index, KindId, Object};
use crate::os::{Address, MappedVec, OutOfMemory};
use crate::profile::{Label, Names, Profile};
use std::fmt::{self, Display};
use std::io;

/// This value stands for a root among the numbers of holders. No object gets this number.
const ROOT: u32 = u32::MAX;

pub enum Retention {
    NoObject(Address),
    Unreachable(Step),
    /// The steps lead backwards, from the object to the root.
    Path(Root, MappedVec<Step>),
}

/// What is printed of an object, which may be gone by then.
#[derive(Clone, Copy)]
pub struct Step {
    start: Address,
    /// The address, within the object, that the path's pointer to it holds.
    entered_at: Address,
    kind: KindId,
    allocator: Option<Label>,
    size: usize,
    onward: Option<Via>,
}

impl Step {
    fn new(index: &Index, profile: Option<&Profile>, object: Object, onward: Option<Via>) -> Self {
        let (start, size) = (object.start(), index.usable_size(object));
        let allocator = profile.and_then(|profile| profile.allocator_of(start));
        Self { start, entered_at: start, kind: object.entry().kind, allocator, size, onward }
    }
}

impl Retention {
    /// Finds out why the object at `pointer` is alive. The caller's registers have been spilled at
    /// `stack_pointer`, and nothing below that address is a root.
    pub fn of(pointer: Address, stack_pointer: Address) -> Result<Self, Failure> {
        with_graph(stack_pointer, |graph, profile| Self::find(pointer, graph, profile))
    }

    fn find(
        pointer: Address,
        mut graph: Graph,
        profile: Option<&Profile>,
    ) -> Result<Self, OutOfMemory> {
        let index = graph.edges.index;
        let Some(goal) = index.find(pointer) else { return Ok(Self::NoObject(pointer)) };
        let mut holders = MappedVec::new();
        let note =
            |holder: Option<usize>| holders.push(holder.map_or(ROOT, |number| number as u32));
        graph.explore(Some(goal.start()), note)?;

        let (mut step, mut steps) = (Step::new(&index, profile, goal, None), MappedVec::new());
        let Some(mut number) = graph.number(goal.start()) else {
            return Ok(Self::Unreachable(step));
        };
        while holders[number] != ROOT {
            let holder = holders[number] as usize;
            let (object, edge) = (graph.object(holder), graph.edge_between(holder, number));
            steps
                .push(Step { entered_at: edge.map_or(step.start, |edge| edge.pointer), ..step })?;
            let onward = edge.map(|edge| match edge.via {
                Via::Trace => {
                    offset_of(edge.pointer, object, object.span()).map_or(Via::Trace, Via::Word)
                }
                via => via,
            });
            (step, number) = (Step::new(&index, profile, object, onward), holder);
        }
        let first = Some(graph.object(number));
        let root = graph.roots.iter().find(|root| index.find(root.pointer) == first);
        let root = root.expect("the walk began at a root");
        steps.push(Step { entered_at: root.pointer, ..step })?;
        Ok(Self::Path(root, steps))
    }

    pub fn print(&self, names: &Names, destination: impl io::Write) -> Result<(), Failure> {
        let mut out = Output::new(destination)?;
        match self {
            Self::NoObject(pointer) => out.print(format_args!(
                "{pointer:?} is in no object: it is freed already, or foreign to the heap\n"
            )),
            Self::Unreachable(step) => {
                out.print(format_args!("{} is unreachable\n", Named(step, names)))
            }
            Self::Path(root, steps) => {
                out.print(format_args!("{}\n", OneLine(root)));
                steps
                    .iter()
                    .rev()
                    .for_each(|step| out.print(format_args!("  -> {}\n", Named(step, names))));
            }
        }
        out.finish()?;
        Ok(())
    }
}

struct Named<'a>(&'a Step, &'a Names);

impl Display for Named<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(step, names) = *self;
        write!(out, "{:?}", step.start)?;
        if step.entered_at != step.start {
            write!(out, "+{}", step.entered_at - step.start)?;
        }
        let description = Description(step.kind.get().name, step.allocator, names);
        write!(out, " ({}, {} bytes)", OneLine(description), step.size)?;
        match step.onward {
            None | Some(Via::Key) => Ok(()),
            Some(Via::Word(offset)) => write!(out, ", pointer at offset {offset}"),
            Some(Via::Trace) => write!(out, ", pointer from its trace callback"),
            Some(Via::FinalizerData) => write!(out, ", its finalizer's data"),
            Some(Via::Value { key }) if key.is_null() => write!(out, ", its value"),
            Some(Via::Value { key }) => write!(out, ", its value while key {key:?} lives"),
            Some(Via::ValueOf { ephemeron }) => {
                write!(out, ", its value in ephemeron {ephemeron:?}")
            }
        }
    }
}
