//! Applies each operation to the heap and to the model, and compares the two after every step.
//!
//! The model can't know when an automatic collection runs. So between explicit collections it
//! demands only safety: whatever is finalized, dropped or cleared was unreachable, and whatever is
//! reachable has its contents. After an explicit one with precise roots it demands the converse too.

use crate::heap::{self, Callback, Heap, Roots, TRACED_WORDS, Turn, WORD};
use crate::model::{Id, Kind, Model, Object, Slot};
use crate::operation::{Operation, Place};
use proptest::sample::Index;
use std::collections::BTreeSet;

/// Returns the number of collections that marked in a child.
pub fn run(roots: Roots, options: &str, program: &[Operation]) -> u64 {
    let turn = Turn::wait();
    let heap = Heap::begin(&turn, roots, options);
    let mut driver = Driver {
        heap: &heap,
        roots,
        model: Model::default(),
        live: BTreeSet::new(),
        undropped: BTreeSet::new(),
        next_id: 0,
    };
    for &operation in program.iter().chain([&Operation::Collect]) {
        driver.apply(operation);
        driver.compare();
    }

    let Driver { mut model, mut undropped, .. } = driver;
    let forked = heap.forked_collections();
    drop(heap);
    check_callbacks(&mut model, &mut undropped, &BTreeSet::new());
    assert!(undropped.is_empty(), "gc_end left objects undropped");
    assert!(model.objects.values().all(|object| !object.has_finalizer));
    forked
}

/// Checks the callbacks made since the last call, and returns whether a finalizer was among them.
fn check_callbacks(model: &mut Model, undropped: &mut BTreeSet<Id>, live: &BTreeSet<Id>) -> bool {
    let mut finalized = false;
    for callback in heap::take_callbacks() {
        match callback {
            Callback::Finalized(id, bytes) => {
                let object = model.objects.get_mut(&id).expect("finalized after its end");
                assert!(!live.contains(&id), "{id} was finalized while reachable");
                assert!(object.has_finalizer, "{id} had no finalizer to run");
                assert!(bytes.starts_with(&object.bytes), "{id} changed");
                object.has_finalizer = false;
                finalized = true;
            }
            Callback::Dropped(id) => {
                assert!(!live.contains(&id), "{id} was dropped while reachable");
                assert!(undropped.remove(&id), "{id} was dropped twice");
            }
        }
    }
    finalized
}

struct Driver<'a> {
    heap: &'a Heap,
    roots: Roots,
    model: Model,
    /// What was reachable before the current operation.
    live: BTreeSet<Id>,
    undropped: BTreeSet<Id>,
    next_id: Id,
}

fn pick<T>(index: Index, choices: impl Iterator<Item = T>) -> Option<T> {
    let mut choices: Vec<T> = choices.collect();
    (!choices.is_empty()).then(|| choices.swap_remove(index.index(choices.len())))
}

fn size_for(kind: Kind, size: usize) -> usize {
    let smallest = usize::from(kind.is_typed()) * (TRACED_WORDS + 1) * WORD;
    size.max(smallest)
}

/// Filler has the top bit of each byte set, so that no word of it is an address.
fn initial_bytes(id: Id, kind: Kind, size: usize) -> Vec<u8> {
    let mut bytes: Vec<u8> = (0..size).map(|at| (id + at) as u8 | 0x80).collect();
    if kind.is_typed() {
        bytes[..TRACED_WORDS * WORD].fill(0);
        bytes[TRACED_WORDS * WORD..][..WORD].copy_from_slice(&(!id).to_ne_bytes());
    }
    bytes
}

impl Driver<'_> {
    /// Gives `None`, having done nothing, when no reachable object suits the operation.
    fn apply(&mut self, operation: Operation) -> Option<()> {
        match operation {
            Operation::Allocate(place, kind, size) => self.allocate(place, kind, size),
            Operation::NewWeak(place, target) => {
                let target = self.pick_live(target, |_| true)?;
                let address = self.heap.new_weak(self.address(target));
                self.adopt(place, Kind::Weak, address).key = Some(target);
            }
            Operation::NewEphemeron { place, key, value } => {
                let key = self.pick_live(key, |_| true)?;
                let value = self.pick_live(value, |_| true)?;
                let heap = self.heap;
                let address = heap.new_ephemeron(self.address(key), self.address(value));
                let ephemeron = self.adopt(place, Kind::Ephemeron, address);
                (ephemeron.key, ephemeron.value) = (Some(key), Some(value));
            }
            Operation::Link { place, target, byte } => {
                let target = self.pick_live(target, |_| true)?;
                let offset = byte.index(self.model.objects[&target].bytes.len().max(1));
                self.link(self.slot(place), target, offset);
            }
            Operation::Unlink { link } => {
                let slots = self.model.links.keys().filter(|slot| match slot {
                    Slot::Root(_) => true,
                    Slot::Field(holder, _) => self.live.contains(holder),
                });
                self.unlink(*pick(link, slots)?);
            }
            Operation::ReadWeak(place, weak) => {
                let weak = self.pick_live(weak, |object| object.key.is_some())?;
                let key = self.read_weak(weak)?;
                self.link(self.slot(place), key, 0);
            }
            Operation::Reallocate(object, size) => {
                self.reallocate(self.pick_live(object, |o| !o.kind.is_weak())?, size)?;
            }
            Operation::Free(object) => self.free(self.pick_live(object, |_| true)?)?,
            Operation::SetFinalizer(object, on) => {
                let id = self.pick_live(object, |_| true)?;
                self.heap.set_finalizer(self.address(id), id, on);
                self.object(id).has_finalizer = on;
            }
            Operation::Collect => self.collect(),
        }
        Some(())
    }

    fn object(&mut self, id: Id) -> &mut Object {
        self.model.objects.get_mut(&id).unwrap()
    }

    fn address(&self, id: Id) -> usize {
        self.model.objects[&id].address
    }

    fn pick_live(&self, index: Index, suits: impl Fn(&Object) -> bool) -> Option<Id> {
        let live = self.live.iter().copied();
        pick(index, live.filter(|id| suits(&self.model.objects[id])))
    }

    fn slot(&self, place: Place) -> Slot {
        let (holder, word) = match place {
            Place::Root(index) => return Slot::Root(index),
            Place::Field { holder, word } => (holder, word),
        };
        let Some(id) = self.pick_live(holder, |object| object.bytes.len() >= WORD) else {
            return Slot::Root(0);
        };
        let words = match &self.model.objects[&id] {
            object if object.kind.is_typed() => TRACED_WORDS,
            object => object.bytes.len() / WORD,
        };
        Slot::Field(id, word.index(words))
    }

    fn store(&mut self, slot: Slot, pointer: usize) {
        match slot {
            Slot::Root(index) => self.heap.set_root(index, pointer),
            Slot::Field(id, word) => {
                let bytes = pointer.to_ne_bytes();
                self.heap.write(self.address(id), word * WORD, &bytes);
                self.object(id).bytes[word * WORD..][..WORD].copy_from_slice(&bytes);
            }
        }
    }

    fn link(&mut self, slot: Slot, target: Id, offset: usize) {
        self.store(slot, self.address(target) + offset);
        self.model.links.insert(slot, target);
    }

    fn unlink(&mut self, slot: Slot) {
        self.store(slot, 0);
        self.model.links.remove(&slot);
    }

    /// Enters a new object in the model, and links it at `place`.
    fn adopt(&mut self, place: Place, kind: Kind, address: usize) -> &mut Object {
        let id = self.next_id;
        self.next_id += 1;
        let object = Object {
            kind,
            address,
            bytes: Vec::new(),
            key: None,
            value: None,
            has_finalizer: false,
        };
        self.model.objects.insert(id, object);
        self.link(self.slot(place), id, 0);
        self.object(id)
    }

    fn allocate(&mut self, place: Place, kind: Kind, size: usize) {
        let size = size_for(kind, size);
        let address = self.heap.allocate(kind, size);
        if kind != Kind::Atomic {
            let zeroed = self.heap.bytes(address, size).iter().all(|&byte| byte == 0);
            assert!(zeroed, "a new object was not zeroed");
        }
        if kind.is_typed() {
            self.undropped.insert(self.next_id);
        }
        let bytes = initial_bytes(self.next_id, kind, size);
        self.heap.write(address, 0, &bytes);
        self.adopt(place, kind, address).bytes = bytes;
    }

    fn reallocate(&mut self, id: Id, size: usize) -> Option<()> {
        let incoming = self.model.writable_links_to(id, &self.live)?;
        let (kind, old_address) = (self.object(id).kind, self.address(id));
        let (size, old_size) = (size_for(kind, size), self.object(id).bytes.len());

        // The low bytes of a pointer that the new end cuts through would still be that pointer.
        let cut = Slot::Field(id, size / WORD);
        if self.model.links.contains_key(&cut) {
            self.unlink(cut);
        }
        let links = &mut self.model.links;
        links.retain(|&slot, _| !(cut..Slot::Field(id + 1, 0)).contains(&slot));
        // A collection inside the call may already take what those links held, but not the object.
        self.live = &self.model.reachable() | &BTreeSet::from([id]);

        let address = self.heap.reallocate(old_address, size);
        self.object(id).address = address;
        self.object(id).bytes.resize(size, 0);
        if kind == Kind::Atomic && size > old_size {
            self.heap.write(address, old_size, &vec![0; size - old_size]);
        }
        if address != old_address {
            self.model.clear_weak_references_to(id);
        }
        for slot in incoming {
            let writable = !matches!(slot, Slot::Field(holder, _) if !self.live.contains(&holder));
            if writable && self.model.links.contains_key(&slot) {
                self.link(slot, id, 0);
            }
        }
        Some(())
    }

    fn free(&mut self, id: Id) -> Option<()> {
        for slot in self.model.writable_links_to(id, &self.live)? {
            self.unlink(slot);
        }
        self.heap.free(self.model.remove(id).address);
        self.live.remove(&id);
        Some(())
    }

    /// Checks a weak object against the model, and returns its key unless that has been cleared.
    fn read_weak(&mut self, id: Id) -> Option<Id> {
        let object = &self.model.objects[&id];
        let seen = self.heap.read_weak(object.kind, object.address);
        if seen == (0, 0) {
            let key = object.key?;
            assert!(!self.live.contains(&key), "{id} lost its reachable key");
            (self.object(id).key, self.object(id).value) = (None, None);
            return None;
        }
        let address = |id: Option<Id>| id.map_or(0, |id| self.address(id));
        assert_eq!(seen, (address(object.key), address(object.value)));
        object.key
    }

    fn check_callbacks(&mut self) -> bool {
        check_callbacks(&mut self.model, &mut self.undropped, &self.live)
    }

    fn collect(&mut self) {
        let mut count = self.heap.collect();
        // What a finalizer could see has survived this collection.
        if self.check_callbacks() {
            count = self.heap.collect();
            self.check_callbacks();
        }
        if self.roots == Roots::Conservative {
            assert!(count >= self.live.len(), "too few objects are live");
            return;
        }
        assert_eq!(count, self.live.len(), "the live counts differ");
        let all: BTreeSet<Id> = self.model.objects.keys().copied().collect();
        for &id in all.difference(&self.live) {
            assert!(!self.model.remove(id).has_finalizer, "{id} not finalized");
        }
        assert!(self.undropped.is_subset(&self.live), "a drop is missing");
    }

    fn compare(&mut self) {
        self.check_callbacks();
        self.live = self.model.reachable();
        for id in self.live.clone() {
            let object = &self.model.objects[&id];
            let bytes = self.heap.bytes(object.address, object.bytes.len());
            assert!(bytes == object.bytes, "reachable object {id} changed");
            if object.kind.is_weak() {
                self.read_weak(id);
            }
        }
    }
}
