//! Each state of a collection against each interruption.
//!
//! A case drives a collection by hand, one state at a time, until it is in the wanted state. Then it
//! interrupts that as a program would, and checks what has become of the collection and of the heap.

mod scene;

use super::state::Name::{self, *};
use super::{Budget, Cycle, Parts};
use crate::api::{gc_collect, gc_disable, gc_enable, gc_write_snapshot};
use crate::collector::pacer::{Cause, Marking, Scope};
use crate::collector::{Stat, lock};
use crate::os::Address;
use crate::os::registers::with_registers;
use scene::Scene;
use std::ffi::CString;
use std::fs;
use std::time::Duration;

/// A sort of collection, the options that bring it about, and the states that it is sure to pass.
struct Sort(Marking, &'static str, &'static [Name]);

const SORTS: [Sort; 4] = [
    Sort(
        Marking::Stopped(Scope::Full),
        "generational=off,concurrent=off,fork_marking=off",
        &[Idle, Prepare, InitialMark],
    ),
    Sort(
        Marking::Tracked(Scope::Full),
        "generational=off,concurrent=on,fork_marking=off",
        &[
            Prepare,
            InitialMark,
            ConcurrentMark,
            Remark,
            ValidateStacks,
            MarkDependents,
            ProcessReferences,
            Finish,
        ],
    ),
    Sort(
        Marking::Tracked(Scope::Minor),
        "generational=on,concurrent=on,fork_marking=off",
        &[Prepare, InitialMark, ValidateStacks, MarkDependents, ProcessReferences, Finish],
    ),
    Sort(
        Marking::Forked,
        "generational=off,concurrent=on,fork_marking=on",
        &[Prepare, InitialMark, ForkedMark, AdoptMarks, ProcessReferences, Finish],
    ),
];

fn with_cycle<T>(work: impl FnOnce(&mut Cycle, &mut Parts<'_>, Address) -> T) -> T {
    with_registers(|stack_pointer| {
        let mut locked = lock().unwrap();
        let (cycle, mut parts) = locked.split().unwrap();
        work(cycle, &mut parts, stack_pointer)
    })
}

fn state() -> Name {
    with_cycle(|cycle, _, _| cycle.state())
}

/// Does the least work of the current state that an allocation could.
fn act() {
    with_cycle(|cycle, parts, stack_pointer| {
        assert!(cycle.act(parts, Budget::paced(0, Duration::ZERO, stack_pointer)).is_ok());
        if cycle.state().lets_helpers_run() {
            parts.workers.carry_on_in_background();
        }
    });
}

/// Begins a collection and drives it to `wanted`. Nothing is marked yet, so even a minor one finds
/// all that is dead.
fn reach(marking: Marking, wanted: Name) {
    if wanted != Idle {
        let scope =
            if marking == Marking::Tracked(Scope::Minor) { Scope::Minor } else { Scope::Full };
        with_cycle(|cycle, parts, _| {
            let plan = parts.plan(|pacer| pacer.policy.plan(scope, Cause::Allocation));
            assert_eq!(plan.marking, marking);
            cycle.begin(parts, plan);
        });
    }
    while state() != wanted {
        assert_ne!(state(), Idle, "{marking:?} has ended without reaching {wanted:?}");
        act();
    }
}

/// Checks the heap at once, and after the collections that follow by themselves.
fn carry_on(scene: Scene) {
    scene.check();
    let enough = Stat::Collections.get() + 3;
    while Stat::Collections.get() < enough {
        Scene::make_garbage();
    }
    scene.check();
    gc_collect();
    assert!(Scene::is_most(Scene::finalized()));
    scene.close();
}

/// Runs `interrupt` in every state of every sort of collection: at the state's start, with `verify`,
/// and without that after a little of its work.
fn in_every_state(gates_the_copy: bool, interrupt: fn(Scene, Name)) {
    let can_track = Scene::can_track();
    for Sort(marking, options, states) in SORTS {
        if matches!(marking, Marking::Tracked(_)) && !can_track {
            eprintln!("skipped {marking:?}: this kernel can't track writes");
            continue;
        }
        for (&wanted, verify) in states.iter().flat_map(|it| [(it, true), (it, false)]) {
            eprintln!("{marking:?} in {wanted:?}, verify={verify}");
            let mut scene = Scene::open(&format!("{options},markers=2,verify={verify}"));
            Scene::set_gate(gates_the_copy && matches!(wanted, InitialMark | ForkedMark));
            reach(marking, wanted);
            if !verify && !matches!(wanted, Idle | Finish) && marking != SORTS[0].0 {
                act();
            }
            Scene::set_gate(false);
            if state().may_have_been_seen() {
                assert!(Scene::is_most(scene.see_deaths()));
            }
            interrupt(scene, state());
        }
    }
}

#[test]
fn the_cases_pass_every_state_that_can_follow_idle() {
    let mut reachable = vec![Idle];
    while let Some(&new) =
        reachable.iter().flat_map(|it| it.successors()).find(|it| !reachable.contains(it))
    {
        reachable.push(new);
    }
    for state in reachable {
        assert!(SORTS.iter().any(|sort| sort.2.contains(&state)), "no case is for {state:?}");
    }
}

#[test]
fn only_a_collection_that_cannot_have_been_seen_may_be_dropped() {
    for &state in SORTS.iter().flat_map(|sort| sort.2).filter(|it| !matches!(it, Idle | Finish)) {
        assert_ne!(state.successors().contains(&Idle), state.may_have_been_seen());
    }
}

#[test]
fn gc_collect_finishes_or_drops_the_collection_and_makes_its_own() {
    in_every_state(false, |scene, state| {
        gc_collect();
        assert_eq!(Stat::Collections.get(), 1 + u64::from(state.may_have_been_seen()));
        assert!(Scene::is_most(Scene::finalized()));
        carry_on(scene);
    });
}

#[test]
fn a_long_gc_disable_ends_the_marking_but_no_collection() {
    in_every_state(false, |scene, before| {
        gc_disable();
        (0..200).for_each(|_| Scene::make_garbage());
        let expected = match before {
            Prepare => Prepare,
            _ if before.may_have_been_seen() => Finish,
            _ => Idle,
        };
        assert_eq!((state(), Stat::Collections.get(), Scene::finalized()), (expected, 0, 0));
        scene.check();
        gc_enable();
        carry_on(scene);
    });
}

#[test]
fn both_sides_of_a_fork_go_on() {
    in_every_state(false, |scene, before| {
        // SAFETY: the child only uses the heap, and never returns.
        let child = unsafe { libc::fork() };
        if child == 0 {
            let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                assert_eq!(state(), if before.may_have_been_seen() { before } else { Idle });
                carry_on(scene);
            }));
            // SAFETY: this ends the child without running the harness's code.
            unsafe { libc::_exit(result.is_err().into()) }
        }
        assert_eq!(state(), before);
        // The child is waited for under this scene's turn, since another case kills children.
        let mut status = -1;
        // SAFETY: the call only fills the status.
        assert_eq!((unsafe { libc::waitpid(child, &mut status, 0) }, status), (child, 0));
        carry_on(scene);
    });
}

#[test]
fn the_last_gc_end_runs_every_finalizer_once() {
    in_every_state(false, |scene, _| scene.close());
}

#[test]
fn a_snapshot_finishes_only_a_collection_that_may_have_been_seen() {
    in_every_state(false, |scene, before| {
        let path = std::env::temp_dir().join(format!("tidemark-{}.json", std::process::id()));
        let name = CString::new(path.to_str().unwrap()).unwrap();
        // SAFETY: the name is a string.
        assert_eq!(unsafe { gc_write_snapshot(name.as_ptr()) }, 0);
        fs::remove_file(path).unwrap();
        assert_eq!(state(), if before.may_have_been_seen() { Idle } else { before });
        carry_on(scene);
    });
}

#[test]
fn lost_tracking_loses_no_object() {
    in_every_state(false, |scene, _| {
        let is_tracker = |file: &fs::DirEntry| {
            fs::read_link(file.path()).is_ok_and(|it| it.to_string_lossy().contains("userfaultfd"))
        };
        let tracker = fs::read_dir("/proc/self/fd").unwrap().flatten().find(is_tracker);
        assert_eq!(tracker.is_some(), Stat::WriteTracking.get() == 1);
        if let Some(file) = tracker {
            // SAFETY: a program may close any descriptor.
            unsafe { libc::close(file.file_name().to_str().unwrap().parse().unwrap()) };
        }
        carry_on(scene);
    });
}

/// The processes that this one has made and not reaped.
fn children() -> Vec<libc::pid_t> {
    let own = format!("PPid:\t{}\n", std::process::id());
    let is_child = |id: &libc::pid_t| {
        fs::read_to_string(format!("/proc/{id}/status")).is_ok_and(|status| status.contains(&own))
    };
    let processes = fs::read_dir("/proc").unwrap().flatten();
    processes.filter_map(|it| it.file_name().to_str()?.parse().ok()).filter(is_child).collect()
}

#[test]
fn a_dead_copy_is_made_up_for_unless_it_was_done() {
    in_every_state(true, |scene, before| {
        let copies = children();
        assert!(!copies.is_empty() || before != ForkedMark);
        // SAFETY: the processes are the collector's.
        copies.iter().for_each(|&copy| _ = unsafe { libc::kill(copy, libc::SIGKILL) });
        while matches!(before, ForkedMark | AdoptMarks) && Stat::Collections.get() == 0 {
            Scene::make_garbage();
        }
        match before {
            ForkedMark => assert_eq!(Stat::ForkedCollections.get(), 0),
            AdoptMarks => assert_eq!(Stat::ForkedCollections.get(), 1),
            _ => {}
        }
        carry_on(scene);
    });
}
