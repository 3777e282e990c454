//! Marking in a copy of the process, for where writes can't be tracked.
//!
//! One pause scans the roots and clones the process. What the copy finds unreachable still is, so
//! there is no remark. The roots are scanned before cloning because they may lie in memory that
//! isn't copied, and root visitors may have effects. The program allocates black meanwhile.
//!
//! The program can get at an unreachable object in two ways. Weak references go through the barrier,
//! which passes their keys on to the copy. Links are read without a call, so their targets are all
//! kept.

use super::budget::Amount;
use super::collection::Collection;
use super::copy_marker::{CopyMarker, MemoryIsShort};
use super::marking::queue_roots;
use super::shared_buffer::SharedMarkBuffer;
use super::{AbortReason, Parts, WorldStopped};
use crate::collector::pacer::{FallbackReason, Reserve, admission};
use crate::collector::time::{STEP, is_past, sleep};
use crate::heap::{ForeignMarks, Object};
use crate::options::Mode;
use crate::os::{Child, CloneError, Newborn};
use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::time::Instant;

/// A copy of the process that is marking, or has marked.
pub struct Fork {
    shared_buffer: SharedMarkBuffer,
    marks: ForeignMarks,
    child: Option<Child>,
    /// The copy goes if less memory than this is free.
    reserve: Reserve,
}

/// What the copy works with. It lies on the stack of the thread that clones.
struct Job<'a, 'b> {
    fork: &'a Fork,
    collection: &'a mut Collection,
    parts: &'a mut Parts<'b>,
}

const FAILED: AbortReason = AbortReason::FallBack(FallbackReason::ChildFailed);

/// The copy has decided, and takes no more keys.
pub struct CopyIsDone;

impl Fork {
    /// Checks that there is room for a copy, and maps the memory that it will share. It comes just
    /// before the world stops.
    pub fn prepare(parts: &mut Parts<'_>) -> Result<Self, AbortReason> {
        parts.scavenger.reap();
        let reserve = admission::ask_system(parts.pacer.limits(), parts.options.fork_marking)?;
        let shared_buffer =
            SharedMarkBuffer::new(parts.references.ephemerons.len()).map_err(|_| FAILED)?;
        Ok(Self {
            shared_buffer,
            marks: ForeignMarks::new(parts.heap).map_err(|_| FAILED)?,
            child: None,
            reserve,
        })
    }

    /// The one pause of a forked collection.
    pub fn start(
        &mut self,
        collection: &mut Collection,
        parts: &mut Parts<'_>,
        stopped: &WorldStopped<'_>,
    ) -> Result<(), AbortReason> {
        parts.constraints().allow_forking()?;
        let (mode, still_threads) = (parts.options.fork_marking, parts.still_threads());
        parts.phase_of_pause("admit copy", |parts| {
            admission::ask_process(parts.heap, mode, still_threads)
        })?;
        queue_roots(collection, parts, stopped)?;
        collection.verifier.begin(parts, stopped);
        let child = parts.phase_of_pause("clone", |parts| {
            let mut job = Job { fork: self, collection, parts };
            // SAFETY: the copy has the job to itself, and keeps to the rules of a pause, which holds
            // the loader's lock.
            unsafe { Child::start(run_in_copy, std::ptr::from_mut(&mut job).cast()) }
        });
        self.child = Some(child.map_err(|error| match error {
            CloneError::Failed => FAILED,
            CloneError::Refused => {
                parts.pacer.note_clone_refused();
                AbortReason::FallBack(FallbackReason::CloneRefused)
            }
        })?);
        Ok(())
    }

    /// Whether the copy's marks are final.
    pub fn is_done(&self) -> bool {
        self.shared_buffer.report().is_some()
    }

    /// Whether the copy has ended without that.
    pub fn has_failed(&mut self) -> bool {
        self.child.as_mut().is_none_or(Child::has_ended) && !self.is_done()
    }

    /// Holds the program back while the copy is behind.
    pub fn follow(
        &mut self,
        collection: &mut Collection,
        parts: &mut Parts<'_>,
        amount: Amount,
    ) -> Result<(), AbortReason> {
        let (marked, young) = (self.shared_buffer.progress(), parts.young_bytes());
        if let Some(why) = self.reason_to_give_up(collection, parts, young) {
            return Err(why.into());
        }
        let wait = match amount {
            Amount::Unlimited => STEP,
            Amount::Paced { bytes, idle } => {
                collection.mark_pacer.assist_owed(bytes, young, marked, false).max(idle.min(STEP))
            }
        };
        if !wait.is_zero() {
            collection.assist(parts, "wait for marking", |_, _| sleep(wait));
        }
        Ok(())
    }

    fn reason_to_give_up(
        &mut self,
        collection: &Collection,
        parts: &Parts<'_>,
        young: usize,
    ) -> Option<FallbackReason> {
        let has_failed = self.has_failed();
        // The copy looks at free memory too, but it may get no processor while the program does.
        if self.shared_buffer.has_made_way() || self.reserve.is_breached(parts.pacer.limits()) {
            Some(FallbackReason::ChildMadeWay)
        } else if has_failed {
            Some(FallbackReason::ChildFailed)
        } else {
            collection.mark_pacer.is_overrun(young).then_some(FallbackReason::ChildOutrun)
        }
    }

    /// Whether either process has marked the key. The barrier needn't ask about it again then.
    pub fn has_marked(&self, key: Object) -> bool {
        let marked = self.marks.is_marked(key);
        if marked {
            key.mark();
        }
        marked
    }

    /// Has the copy mark from a key that neither process has marked.
    pub fn revive(&self, key: Object) -> Result<(), CopyIsDone> {
        if !self.shared_buffer.enter_key(key.start()) {
            return Err(CopyIsDone);
        }
        key.mark();
        Ok(())
    }

    /// Goes on adding the copy's marks to the heap's own, and returns whether it has all of them.
    pub fn adopt_marks(
        &mut self,
        collection: &mut Collection,
        parts: &mut Parts<'_>,
        deadline: Option<Instant>,
    ) -> bool {
        let report = self.shared_buffer.report().expect("the copy is done");
        while !self.marks.adopt_some(parts.heap) {
            if is_past(deadline) {
                return false;
            }
        }
        collection.verifier.adopt(parts, report.fault);
        let record = &mut collection.record;
        (record.foreign, record.linked_bytes) = (report.marked, report.linked_bytes);
        record.revived.merge(report.revived);
        parts.scavenger.child = self.child.take();
        true
    }
}

/// The copy's whole life. If it fails, it just doesn't close the shared buffer.
unsafe fn run_in_copy(job: *mut c_void, newborn: Newborn<'_>) {
    // SAFETY: `Fork::start` has passed the job, and no other thread exists. The stack that the job
    // lies on may be shared memory, so what is needed moves to this one. The copy drops none of it.
    let (fork, collection, mut parts) = unsafe {
        let Job { fork, collection, parts } = job.cast::<Job<'_, '_>>().read();
        (ManuallyDrop::new(std::ptr::read(fork)), collection, std::ptr::read(parts))
    };
    // SAFETY: the roots have been scanned, and marking reads no file.
    if unsafe { newborn.leave_files() }.is_err() && parts.options.fork_marking != Mode::On {
        return;
    }
    newborn.release_parent();
    // SAFETY: this is the copy.
    if unsafe { fork.marks.install() } {
        parts.workers.forget_helpers();
        let mut marker = CopyMarker { shared_buffer: &fork.shared_buffer, reserve: fork.reserve };
        if let Err(MemoryIsShort) = marker.mark(collection, &mut parts) {
            fork.shared_buffer.make_way();
        }
    }
}
