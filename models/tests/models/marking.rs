//! In this model the real worker pool marks a small tree, with its real lock and event counts.
//!
//! The leader looks at every object as soon as it is told that marking is over or halted. So a helper
//! that is still at work then shows as a data race, and a lost task as an object that isn't scanned.

use tidemark_models::Bug;
use tidemark_models::checker::clock::{Duration, Instant, time_out_next_waits};
use tidemark_models::checker::{DEADLOCK, assert_finds, assert_holds, explore};
use tidemark_models::heap::{Colour, Heap, Object};
use tidemark_models::mark::{Rules, WorkerPool};
use tidemark_models::os::limit_growth;

const LOST_TASK: &str = "marking is over, but an object hasn't been scanned";
const WRONG_PROGRESS: &str = "the progress differs from the tally";
const RACE_ON_OBJECT: &str = "a data race on an object";

/// A tree lists the children of each object. Object 0 is the root.
type Tree = &'static [&'static [Object]];

/// The marker that scans the root has one object to offer.
const FORKS_ONCE: Tree = &[&[1, 2], &[], &[]];
/// The marker that takes the offered object 2 has work to offer in turn.
const FORKS_TWICE: Tree = &[&[1, 2], &[], &[3, 4], &[], &[]];
/// A helper that takes the root soon has several objects to give back.
const FAN: Tree = &[&[1, 2, 3, 4], &[], &[], &[], &[]];

/// Gives a pool of `markers` the root of `tree`, and has it mark that by way of `mark`.
fn collect(tree: Tree, markers: usize, mark: impl FnOnce(&mut WorkerPool, &Heap)) {
    let heap = Heap::create(tree);
    let mut pool = start_pool(heap, markers);
    mark(&mut pool, heap);
    assert_all_is_marked(&pool, heap);
    // Dismissing the helpers has a test of its own, so one order of its steps is enough here.
    loom::skip_branch();
}

/// Makes a pool of `markers` whose leader has been given the root.
fn start_pool(heap: &'static Heap, markers: usize) -> WorkerPool {
    let mut pool = WorkerPool::new(heap, Rules).unwrap();
    pool.grow_to(markers);
    pool.begin(false);
    pool.leader.pointer(0);
    pool
}

fn assert_all_is_marked(pool: &WorkerPool, heap: &Heap) {
    assert!(heap.colours.iter().all(|colour| colour.get() == Colour::Scanned), "{LOST_TASK}");
    assert!(pool.is_idle(), "marking is over, but a task is left");
    assert!(pool.tally().bytes == heap.colours.len(), "a helper's findings are lost");
    assert!(pool.marked_bytes() == heap.colours.len(), "{WRONG_PROGRESS}");
}

fn complete(pool: &mut WorkerPool, heap: &Heap) {
    assert!(pool.complete(heap, None), "marking without a deadline has stopped early");
}

/// Lets the helpers run, as they do beside the program. The switch to them counts as no preemption.
fn mark_in_background(pool: &mut WorkerPool) {
    pool.carry_on_in_background();
    loom::thread::yield_now();
}

fn halt_and_complete(pool: &mut WorkerPool, heap: &Heap) {
    pool.halt();
    // The leader may now change marks without atomic operations.
    heap.colours.iter().for_each(|colour| colour.set(colour.get()));
    complete(pool, heap);
}

fn marking_in_a_pause() {
    explore(2, || collect(FORKS_TWICE, 2, complete));
}

fn joining_helpers_at_work(tree: Tree, markers: usize, preemptions: usize) {
    explore(preemptions, move || {
        collect(tree, markers, |pool, heap| {
            mark_in_background(pool);
            complete(pool, heap);
        })
    });
}

fn joining_one_helper() {
    joining_helpers_at_work(FORKS_ONCE, 2, 3);
    joining_helpers_at_work(FORKS_TWICE, 2, 2);
}

fn joining_two_helpers() {
    joining_helpers_at_work(FORKS_ONCE, 3, 2);
    joining_helpers_at_work(FORKS_TWICE, 3, 1);
}

fn halting() {
    explore(2, || {
        collect(FAN, 2, |pool, heap| {
            mark_in_background(pool);
            halt_and_complete(pool, heap);
        })
    });
}

fn halting_with_room_for_one_task() {
    limit_growth(1);
    halting();
}

fn marking_past_a_deadline() {
    explore(2, || {
        collect(FORKS_TWICE, 2, |pool, heap| {
            mark_in_background(pool);
            time_out_next_waits(1);
            if !pool.complete(heap, Some(Instant::now() + Duration::from_secs(1))) {
                halt_and_complete(pool, heap);
            }
        })
    });
}

fn dismissing_helpers() {
    explore(3, || {
        let heap = Heap::create(FORKS_TWICE);
        let mut pool = start_pool(heap, 2);
        mark_in_background(&mut pool);
        pool.dismiss();
        complete(&mut pool, heap);
        assert_all_is_marked(&pool, heap);
    });
}

#[test]
fn no_task_is_left_when_marking_in_a_pause_is_over() {
    assert_holds(marking_in_a_pause);
}

#[test]
fn dismissed_helpers_end_and_leave_their_tasks() {
    assert_holds(dismissing_helpers);
}

#[test]
fn no_task_is_left_when_marking_with_one_helper_is_over() {
    assert_holds(joining_one_helper);
}

#[test]
fn no_task_is_left_when_marking_with_two_helpers_is_over() {
    assert_holds(joining_two_helpers);
}

#[test]
fn halting_brings_the_helpers_to_rest_and_loses_no_task() {
    assert_holds(halting);
}

#[test]
fn tasks_that_halting_has_no_room_for_are_made_up_for() {
    assert_holds(halting_with_room_for_one_task);
}

#[test]
fn a_deadline_is_not_taken_for_the_end_of_marking() {
    assert_holds(marking_past_a_deadline);
}

#[test]
fn finds_idleness_that_is_judged_without_the_lock() {
    assert_finds(Bug::IdleWithoutTheLock, LOST_TASK, joining_one_helper);
}

#[test]
fn finds_a_helper_that_goes_idle_without_notifying() {
    assert_finds(Bug::IdleHelperDoesNotNotify, DEADLOCK, joining_one_helper);
}

#[test]
fn finds_an_event_count_that_is_read_after_the_condition() {
    assert_finds(Bug::CountIsReadAfterTheCondition, DEADLOCK, joining_one_helper);
}

#[test]
fn finds_a_relaxed_unlock() {
    assert_finds(Bug::RelaxedUnlock, "a data race on a lock's contents", joining_one_helper);
}

#[test]
fn finds_closing_without_the_lock() {
    assert_finds(Bug::ClosingWithoutTheLock, RACE_ON_OBJECT, halting);
}

#[test]
fn finds_grey_objects_that_are_not_given_back() {
    assert_finds(Bug::GreysAreNotGivenBack, LOST_TASK, halting);
}

#[test]
fn finds_marks_that_are_left_out_of_the_progress() {
    assert_finds(Bug::LastProgressIsNotCounted, WRONG_PROGRESS, halting);
}

#[test]
fn finds_an_overflow_that_is_not_reported() {
    assert_finds(Bug::OverflowIsNotReported, LOST_TASK, halting_with_room_for_one_task);
}
