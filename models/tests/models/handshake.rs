//! In this model a collector stops and resumes threads with the real world, parking and handshake.
//!
//! A thread that runs writes to its stack, and a collector that holds it reads that stack. So a thread
//! that runs while it is held shows as a data race, and so does a handshake whose orderings are too weak.

use std::cell::Cell;
use std::rc::Rc;
use tidemark_models::Bug;
use tidemark_models::checker::atomic::AtomicU32;
use tidemark_models::checker::atomic::Ordering::Relaxed;
use tidemark_models::checker::cell::Watched;
use tidemark_models::checker::clock::time_out_next_waits;
use tidemark_models::checker::thread::{JoinHandle, spawn};
use tidemark_models::checker::{DEADLOCK, assert_finds, assert_holds, explore, futex, signal};
use tidemark_models::os::ThreadId;
use tidemark_models::os::signal::STOP;
use tidemark_models::threads::parking::{blocking, unblocked};
use tidemark_models::threads::{Thread, World};

const RACE_ON_STACK: &str = "a data race on a thread's stack";
const RACE_ON_POSITION: &str = "a data race on a thread's position";

/// A mutator is a thread of the program.
struct Mutator {
    thread: &'static Thread,
    /// This counts the thread's steps.
    stack: Watched<u32>,
    is_cache_half_changed: Cell<bool>,
}

type Program = fn(&Mutator);

impl Mutator {
    fn run(&self) {
        signal::take_pending();
        self.stack.set(self.stack.get() + 1);
    }

    fn block(&self) {
        blocking(|| ());
        self.run();
    }

    fn call_back_while_blocking(&self) {
        blocking(|| unblocked(|| self.run()));
        self.run();
    }

    fn change_cache(&self) {
        self.thread.uninterrupted(|| {
            self.is_cache_half_changed.set(true);
            self.thread.uninterrupted(|| self.run());
            self.run();
            self.is_cache_half_changed.set(false);
        });
    }

    fn run_and_oversleep(&self) {
        time_out_next_waits(1);
        self.run();
    }
}

struct Process {
    world: World,
    mutators: Vec<(Rc<Mutator>, JoinHandle)>,
    is_over: Rc<AtomicU32>,
}

impl Process {
    /// Starts a thread for each program. After its program, a thread takes signals until the end.
    fn start(programs: &[Program]) -> Self {
        let (mut world, is_over) = (World::new(STOP), Rc::new(AtomicU32::new(0)));
        let mut mutators = Vec::new();
        for &program in programs {
            let mutator = Rc::new(Mutator {
                thread: Thread::create(),
                stack: Watched::new("a thread's stack", 0),
                is_cache_half_changed: Cell::new(false),
            });
            let (own, is_over) = (mutator.clone(), is_over.clone());
            let handle = spawn(move || {
                own.thread.make_current();
                signal::unblock();
                program(&own);
                futex::wait_while(&is_over, 0);
            });
            mutator.thread.id.set(ThreadId(handle.id));
            world.add(mutator.thread).unwrap();
            mutators.push((mutator, handle));
        }
        Self { world, mutators, is_over }
    }

    /// Reads what a collector reads of the threads that it holds, and returns their steps so far.
    fn scan(&self) -> u32 {
        let scan = |(mutator, _): &(Rc<Mutator>, _)| {
            let (steps, position) = (mutator.stack.get(), mutator.thread.position.get());
            assert!(position.stack_pointer != 0, "a held thread hasn't saved its registers");
            assert!(!mutator.is_cache_half_changed.get(), "an uninterruptible thread is held");
            steps
        };
        self.mutators.iter().map(scan).sum()
    }

    fn pause_for(&mut self, work: impl FnOnce(&Self)) {
        assert!(self.world.stop().is_ok(), "a thread is silent although no wait has timed out");
        self.scan();
        work(self);
        self.world.resume();
    }

    fn pause(&mut self) {
        self.pause_for(|_| ());
    }

    fn end(self) {
        self.is_over.store(1, Relaxed);
        futex::wake_all(&self.is_over);
        self.mutators.into_iter().for_each(|(_, handle)| handle.join());
    }
}

const PROGRAMS: [Program; 5] = [
    Mutator::run,
    Mutator::change_cache,
    Mutator::block,
    Mutator::call_back_while_blocking,
    Mutator::run_and_oversleep,
];

fn two_pauses_of_one_thread() {
    for program in PROGRAMS {
        explore(3, move || {
            let mut process = Process::start(&[program]);
            process.pause();
            process.pause();
            process.end();
        });
    }
}

fn two_pauses_of_two_threads() {
    for program in [Mutator::run, Mutator::block] {
        explore(2, move || {
            let mut process = Process::start(&[Mutator::run, program]);
            process.pause();
            process.pause();
            process.end();
        });
    }
}

/// No thread blocks here. One that leaves a blocking call can look for a moment as if it were waking,
/// and it notifies nobody, so the wait for it may end only by its timeout.
fn waiting_for_threads_to_wake() {
    explore(2, || {
        let mut process = Process::start(&[Mutator::run, Mutator::run]);
        process.pause();
        process.world.let_others_wake();
        process.end();
    });
}

/// The collector gives up on a thread after two waits for it have timed out.
fn a_pause_after_giving_up() {
    for program in PROGRAMS {
        explore(2, move || {
            let mut process = Process::start(&[program]);
            time_out_next_waits(2);
            if process.world.stop().is_ok() {
                process.scan();
            }
            process.world.resume();
            time_out_next_waits(0);
            process.pause();
            process.end();
        });
    }
}

fn two_suspensions() {
    for (program, preemptions) in [(Mutator::run as Program, 3), (Mutator::block, 2)] {
        explore(preemptions, move || {
            let mut process = Process::start(&[program]);
            let mutator = process.mutators[0].0.clone();
            for _ in 0..2 {
                let mut steps = 0;
                process.pause_for(|_| {
                    mutator.thread.parking.set_suspended(true);
                    steps = mutator.stack.get();
                });
                assert!(mutator.stack.get() == steps, "a suspended thread has run");
                mutator.thread.parking.set_suspended(false);
            }
            process.end();
        });
    }
}

#[test]
fn a_held_thread_stands_still_and_wakes_afterwards() {
    assert_holds(two_pauses_of_one_thread);
}

#[test]
fn the_last_answer_wakes_the_collector_and_one_thread_wakes_the_next() {
    assert_holds(two_pauses_of_two_threads);
}

#[test]
fn a_collector_that_lets_threads_wake_is_told_when_they_have() {
    assert_holds(waiting_for_threads_to_wake);
}

#[test]
fn giving_up_on_a_thread_leaves_the_next_pause_sound() {
    assert_holds(a_pause_after_giving_up);
}

#[test]
fn a_suspended_thread_stands_still_between_pauses() {
    assert_holds(two_suspensions);
}

#[test]
fn finds_a_held_thread_that_leaves_a_blocking_call() {
    assert_finds(Bug::BlockingEndsWhileHeld, RACE_ON_STACK, two_pauses_of_one_thread);
}

#[test]
fn finds_a_relaxed_change_of_state() {
    assert_finds(Bug::RelaxedStateChange, RACE_ON_POSITION, two_pauses_of_one_thread);
}

#[test]
fn finds_a_last_answer_that_wakes_nobody() {
    assert_finds(Bug::LastAnswerWakesNobody, DEADLOCK, two_pauses_of_one_thread);
}

#[test]
fn finds_a_resume_that_is_not_counted() {
    assert_finds(Bug::ResumeIsNotCounted, DEADLOCK, two_pauses_of_one_thread);
}

#[test]
fn finds_a_deferred_signal_that_is_dropped() {
    assert_finds(Bug::DeferredSignalIsDropped, DEADLOCK, two_pauses_of_one_thread);
}

#[test]
fn finds_a_wake_up_that_is_not_passed_on() {
    assert_finds(Bug::WakeUpIsNotPassedOn, DEADLOCK, two_pauses_of_two_threads);
}

#[test]
fn finds_a_withdrawn_request_that_stays_counted() {
    assert_finds(Bug::WithdrawnRequestStaysCounted, DEADLOCK, a_pause_after_giving_up);
}

#[test]
fn finds_a_suspension_that_is_checked_only_once() {
    assert_finds(Bug::SuspensionIsCheckedOnce, RACE_ON_STACK, two_suspensions);
}
