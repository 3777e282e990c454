//! The live heap as a V8 `.heapsnapshot`, which Chrome DevTools reads.
//!
//! The file is JSON: a flat array of nodes, each with its number of edges; a flat array of those
//! edges, in the same order; and the strings that both refer to. The first node holds a node for
//! each group of roots, and the objects follow. Nodes and edges go to the file as they are found,
//! so no edge is ever kept in memory. The strings come last, once the world runs again.

use super::Failure;
use super::edges::{Edge, Via, offset_of};
use super::graph::{Graph, with_graph};
use super::output::{Description, Output, Quoted};
use super::roots::Root;
use super::trie::Trie;
use crate::collector::calls::profiling;
use crate::heap::{GRANULE, Object};
use crate::os::replacement::Replacement;
use crate::os::{Address, MappedVec, OutOfMemory, Span, WORD};
use crate::profile::{self, Names, Profile};
use crate::roots::Origin;
use std::ffi::CStr;

/// The snapshot's description of its own format. Readers expect V8's own lists of types, although
/// only a few of the types occur here.
const META: &str = r#"{"node_fields":["type","name","id","self_size","edge_count","trace_node_id","detachedness"],
"node_types":[["hidden","array","string","object","code","closure","regexp","number","native","synthetic",
"concatenated string","sliced string","symbol","bigint","object shape"],"string","number","number","number","number","number"],
"edge_fields":["type","name_or_index","to_node"],
"edge_types":[["context","element","property","internal","hidden","shortcut","weak"],"string_or_number","node"],
"trace_function_info_fields":["function_id","name","script_name","script_id","line","column"],
"trace_node_fields":["id","function_info_index","count","size","children"],
"sample_fields":["timestamp_us","last_assigned_id"],
"location_fields":["object_index","script_id","line","column"]}"#;
const NODE_FIELDS: usize = 7;
const OBJECT_NODE: usize = 3;
const SYNTHETIC_NODE: usize = 9;
const ELEMENT_EDGE: usize = 1;
const PROPERTY_EDGE: usize = 2;
const WEAK_EDGE: usize = 6;

const GROUPS: [&str; 5] =
    ["(globals)", "(stacks)", "(thread-locals)", "(registered roots)", "(collector)"];
const FIRST_OBJECT: usize = 1 + GROUPS.len();

fn group_of(root: Root) -> usize {
    match root.origin() {
        Origin::Global | Origin::Startup => 0,
        Origin::Stack(_) | Origin::Fiber(_) => 1,
        Origin::ThreadLocal(_) => 2,
        Origin::Registered(_) | Origin::Visitor(_) => 3,
        Origin::Collector(_) => 4,
    }
}

/// The first strings, which `Label` numbers.
const LABELS: [&str; 5] = ["", "traced", "finalizer data", "ephemeron value", "target"];

enum Label {
    None,
    Traced,
    FinalizerData,
    Value,
    Target,
}

/// Naming a root searches a whole symbol table. So this many at each end of a group are named, and
/// those between, which are likely one huge array, are only numbered.
const NAMED_ROOTS: usize = 20_000;
/// A traced pointer is looked for this far around the one before. A search of the whole object for
/// each would be quadratic.
const OFFSET_SEARCH: usize = 32 * WORD;
/// This number is greater than that of any kind.
const KINDS: usize = 1 << 16;
/// Addresses give distinct ids only within this many bytes. Ids have 32 bits, of which one tells
/// whether the id comes from an address.
const ID_SPAN: usize = GRANULE << 31;

#[derive(Clone, Copy)]
enum Text {
    Name(&'static [u8]),
    /// The name of a sampled object, made of its type's name and the function that allocated it.
    Sampled(&'static [u8], profile::Label),
    Root(Root),
}

/// Writes a snapshot of the live heap to `path`. The caller's registers have been spilled at
/// `stack_pointer`.
pub fn write_snapshot(path: &CStr, stack_pointer: Address) -> Result<(), Failure> {
    let out = Output::new(Replacement::create(path)?)?;
    let mut writer = Writer { out, strings: MappedVec::new(), first_row: true };
    for label in LABELS {
        writer.string(Text::Name(label.as_bytes()))?;
    }
    let functions = profiling::function_names()?;
    with_graph(stack_pointer, |graph, profile| writer.graph(graph, profile))?;
    Ok(writer.finish(&functions)?.commit()?)
}

struct Writer {
    out: Output<Replacement>,
    strings: MappedVec<Text>,
    first_row: bool,
}

impl Writer {
    fn graph(&mut self, mut graph: Graph, profile: Option<&Profile>) -> Result<(), OutOfMemory> {
        graph.explore(None, |_| Ok(()))?;
        let (mut roots, mut edges) = ([0; GROUPS.len()], MappedVec::<u32>::new());
        graph.roots.iter().for_each(|root| roots[group_of(root)] += 1);
        for number in 0..graph.len() {
            let mut count = 0u32;
            for_each_edge(&graph, graph.object(number), |_, _| count = count.saturating_add(1));
            edges.push(count)?;
        }
        let all_edges = roots.into_iter().chain(edges.iter().map(|&count| count as usize));
        self.out.print(format_args!(
            r#"{{"snapshot":{{"meta":{META},"node_count":{},"edge_count":{},"trace_function_count":0}}"#,
            FIRST_OBJECT + graph.len(),
            GROUPS.len() + all_edges.sum::<usize>(),
        ));

        self.open_array("nodes");
        self.group_nodes(roots)?;
        self.object_nodes(&graph, profile, &edges)?;
        self.out.print(']');
        self.open_array("edges");
        self.root_edges(&graph, roots)?;
        for (number, &count) in edges.iter().enumerate() {
            if !self.out.has_failed() {
                self.object_edges(&graph, number, count);
            }
        }
        self.out.print(']');
        Ok(())
    }

    /// Writes the first node, and a node for each group of roots. DevTools measures distances from
    /// the first nodes that aren't synthetic, so the groups' nodes aren't synthetic.
    fn group_nodes(&mut self, roots: [usize; GROUPS.len()]) -> Result<(), OutOfMemory> {
        self.node(SYNTHETIC_NODE, Label::None as usize, spare_id(0), 0, GROUPS.len());
        for (group, (name, edges)) in GROUPS.into_iter().zip(roots).enumerate() {
            let name = self.string(Text::Name(name.as_bytes()))?;
            self.node(OBJECT_NODE, name, spare_id(1 + group), 0, edges);
        }
        Ok(())
    }

    /// Writes a node for each object. An object's id comes from its address, so that two snapshots
    /// can be compared.
    fn object_nodes(
        &mut self,
        graph: &Graph,
        profile: Option<&Profile>,
        edges: &[u32],
    ) -> Result<(), OutOfMemory> {
        let (mut names, mut ids) = (Trie::default(), Trie::default());
        let may_clash = graph.edges.index.bounds().len() > ID_SPAN;
        for (number, &edges) in edges.iter().enumerate() {
            let object = graph.object(number);
            let (kind, granule) = (object.entry().kind, object.start().0 % ID_SPAN / GRANULE);
            let allocator = profile.and_then(|profile| profile.allocator_of(object.start()));
            let key = kind.number() + allocator.map_or(0, |label| (label.0 + 1) * KINDS);
            let name = match names.get(key) {
                Some(name) => name,
                None => {
                    names.insert(key, self.strings.len())?;
                    let name = kind.get().name;
                    self.string(allocator.map_or(Text::Name(name), |it| Text::Sampled(name, it)))?
                }
            };
            let clashes = may_clash && !ids.insert(granule, 0)?;
            let id = if clashes { spare_id(FIRST_OBJECT + number) } else { 2 * granule + 1 };
            // DevTools keeps only 32 bits of a size.
            let size = object.entry().counted_size().min(u32::MAX as usize);
            self.node(OBJECT_NODE, name, id, size, edges as usize);
        }
        Ok(())
    }

    fn root_edges(
        &mut self,
        graph: &Graph,
        counts: [usize; GROUPS.len()],
    ) -> Result<(), OutOfMemory> {
        (1..FIRST_OBJECT).for_each(|node| self.edge(ELEMENT_EDGE, node, node));
        for (group, count) in counts.into_iter().enumerate() {
            let roots = graph.roots.iter().filter(|&root| group_of(root) == group);
            for (position, root) in roots.enumerate() {
                let object = graph.edges.index.find(root.pointer);
                let number = object.and_then(|object| graph.number(object.start()));
                let node = FIRST_OBJECT + number.expect("the walk began at every root");
                if position < NAMED_ROOTS || count - position <= NAMED_ROOTS {
                    let name = self.string(Text::Root(root))?;
                    self.edge(PROPERTY_EDGE, name, node);
                } else {
                    self.edge(ELEMENT_EDGE, position, node);
                }
            }
        }
        Ok(())
    }

    /// Writes exactly `count` edges, as the node has promised. The object may have changed since:
    /// the kernel and threads outside the heap don't stop.
    fn object_edges(&mut self, graph: &Graph, number: usize, mut count: u32) {
        let (holder, mut next) = (graph.object(number), 0);
        for_each_edge(graph, holder, |edge, target| {
            let Some(left) = count.checked_sub(1) else { return };
            count = left;
            let (kind, name) = match edge.via {
                Via::Word(offset) => (ELEMENT_EDGE, offset),
                Via::Trace => match offset_near(&mut next, edge.pointer, holder) {
                    Some(offset) => (ELEMENT_EDGE, offset),
                    None => (PROPERTY_EDGE, Label::Traced as usize),
                },
                Via::FinalizerData => (PROPERTY_EDGE, Label::FinalizerData as usize),
                // The format has no edge with two holders. As in V8, the key retains the value.
                Via::Value { key } if !key.is_null() => (WEAK_EDGE, Label::Value as usize),
                Via::Value { .. } | Via::ValueOf { .. } => (PROPERTY_EDGE, Label::Value as usize),
                Via::Key => (WEAK_EDGE, Label::Target as usize),
            };
            self.edge(kind, name, FIRST_OBJECT + target);
        });
        (0..count).for_each(|_| self.edge(WEAK_EDGE, Label::None as usize, FIRST_OBJECT + number));
    }

    /// Writes the strings, and ends the file. Naming the roots calls the loader.
    fn finish(mut self, functions: &Names) -> std::io::Result<Replacement> {
        for unused in ["trace_function_infos", "trace_tree", "samples", "locations"] {
            self.open_array(unused);
            self.out.print(']');
        }
        self.open_array("strings");
        for (number, text) in self.strings.iter().enumerate() {
            self.out.print(if number == 0 { "" } else { ",\n" });
            match *text {
                Text::Name(name) => self.out.print(Quoted(Description(name, None, functions))),
                Text::Sampled(name, label) => {
                    self.out.print(Quoted(Description(name, Some(label), functions)))
                }
                Text::Root(root) => self.out.print(Quoted(root)),
            }
        }
        self.out.print("]}\n");
        self.out.finish()
    }

    fn string(&mut self, text: Text) -> Result<usize, OutOfMemory> {
        self.strings.push(text).map(|()| self.strings.len() - 1)
    }

    fn open_array(&mut self, name: &str) {
        self.out.print(format_args!(",\n\"{name}\":["));
        self.first_row = true;
    }

    fn node(&mut self, kind: usize, name: usize, id: usize, size: usize, edges: usize) {
        let fields: [_; NODE_FIELDS] = [kind, name, id, size, edges, 0, 0];
        self.out.row(fields, std::mem::take(&mut self.first_row));
    }

    fn edge(&mut self, kind: usize, name: usize, node: usize) {
        self.out.row([kind, name, node * NODE_FIELDS], std::mem::take(&mut self.first_row));
    }
}

/// An id that no address gives.
fn spare_id(node: usize) -> usize {
    2 * (node + 1)
}

/// Visits those edges of `holder` that count, each with the number of its target.
fn for_each_edge(graph: &Graph, holder: Object, mut visit: impl FnMut(Edge, usize)) {
    graph.edges.for_each(holder, |edge| {
        if edge.via.condition().is_none_or(|other| graph.number(other).is_some())
            && let Some(target) = graph.number(edge.target)
        {
            visit(edge, target);
        }
    });
}

/// Looks for a traced pointer from the offset `next` on, and then before that offset. Returns the
/// offset at which it is found, and moves `next` past it.
fn offset_near(next: &mut usize, pointer: Address, holder: Object) -> Option<usize> {
    let from = holder.start() + *next;
    let parts = [from, from - OFFSET_SEARCH].map(|start| Span::sized(start, OFFSET_SEARCH));
    let offset = parts.into_iter().find_map(|part| offset_of(pointer, holder, part))?;
    *next = offset + WORD;
    Some(offset)
}
