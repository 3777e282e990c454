//! Setting and clearing marks by hand, as libgc's programs may.

use super::Guard;
use crate::collector::Interruption;
use crate::os::Address;

impl Guard {
    /// Marks the object that `pointer` points into, until the next full collection begins.
    pub fn set_mark(&mut self, pointer: Address) {
        let Ok((cycle, mut parts)) = self.0.split() else { return };
        let Some(object) = parts.heap.index().find(pointer) else { return };
        if cycle.is_finding_roots() {
            cycle.shade(&mut parts, object.start());
        } else if object.mark() {
            parts.pacer.policy.distrust_marks();
        }
    }

    /// Clears such a mark. Nothing is freed for that, since the next collection is a full one.
    pub fn clear_mark(&mut self, pointer: Address) {
        let Ok((cycle, mut parts)) = self.0.split() else { return };
        if parts.heap.index().find(pointer).is_some() {
            cycle.interrupt(&mut parts, Interruption::Superseded);
            parts.heap.sweep(usize::MAX);
            parts.pacer.policy.distrust_marks();
            if let Some(object) = parts.heap.index().find(pointer) {
                object.unmark();
            }
        }
    }

    /// Brings the marks to rest, so that they tell what the last collection has kept.
    pub fn bring_marks_to_rest(&mut self) {
        self.interrupt(Interruption::Inspection);
    }
}
