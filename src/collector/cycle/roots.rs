//! The one list of a collection's roots, for the markers and for snapshots alike.

use super::{Parts, WorldStopped};
use crate::collector::membership::Members;
use crate::collector::observe::Hooks;
use crate::collector::references::Finalizers;
use crate::roots::{Missing, Origin, RootSink, Roots, Selection};

/// The roots that the `roots` module knows of, and those who hold more.
struct AllRoots<'a> {
    program: Roots<'a>,
    hooks: &'a Hooks,
    members: &'a Members,
    finalizers: &'a Finalizers,
}

impl AllRoots<'_> {
    /// Returns what finding the roots has cost besides scanning them, in bytes. A marker may
    /// `skip_marked` uncollectable objects.
    fn scan(&self, sink: &mut dyn RootSink, skip_marked: bool) -> Result<usize, Missing> {
        let Roots { threads, heap, .. } = self.program;
        let cost = self.program.scan(sink)?;
        if let Some(scan) = self.hooks.more_roots {
            sink.origin(Origin::Collector("a root of the embedder's"));
            scan(heap, sink);
        }
        sink.origin(Origin::Collector("the result of a thread that hasn't been joined"));
        self.members.results.scan(threads, sink);
        sink.origin(Origin::Collector("a finalizer that is waiting or running"));
        self.finalizers.scan_calls(sink);
        sink.origin(Origin::Collector("an uncollectable object"));
        for entry in heap.revisited().filter(|entry| entry.kind.get().uncollectable) {
            entry.for_each_object(false, |object| sink.pointer(object.start()));
            if !skip_marked {
                entry.for_each_object(true, |object| sink.pointer(object.start()));
            }
        }
        Ok(cost)
    }
}

/// Gives the roots to the markers, and returns what they have cost, in bytes. The data of
/// finalizers is left out, because there may be much of it and it can be marked in steps.
pub fn mark_roots(
    parts: &mut Parts<'_>,
    stopped: &WorldStopped<'_>,
    selection: Selection,
) -> Result<usize, Missing> {
    let Parts { world, heap, hooks, members, references, workers, .. } = parts;
    references.finalizers.note_root_scan();
    let program = Roots { threads: world.threads(), registry: stopped.registry(), heap, selection };
    let roots = AllRoots { program, hooks, members, finalizers: &references.finalizers };
    let before = workers.leader.scanned_bytes();
    let cost = roots.scan(&mut workers.leader, true)?;
    Ok(cost + workers.leader.scanned_bytes() - before)
}

/// Gives `sink` all that a full collection would start from.
pub fn scan_roots(
    parts: &Parts<'_>,
    stopped: &WorldStopped<'_>,
    sink: &mut dyn RootSink,
) -> Result<(), Missing> {
    let Parts { world, heap, hooks, members, references, .. } = parts;
    let (threads, selection) = (world.threads(), parts.selection());
    let program = Roots { threads, registry: stopped.registry(), heap, selection };
    AllRoots { program, hooks, members, finalizers: &references.finalizers }.scan(sink, false)?;
    sink.origin(Origin::Collector("the data of a finalizer"));
    references.finalizers.for_each(|_, finalizer| sink.pointer(finalizer.root()));
    Ok(())
}
