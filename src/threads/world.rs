//! The threads that are in the heap, and stopping all but the caller.

use super::{Thread, Vacancy, handshake, parking};
use crate::os::signal::{self, Handler};
use crate::os::{OutOfMemory, ThreadId, Undelivered, report};
use libc::c_int;
use std::time::{Duration, Instant};

/// How often a silent thread is checked for having exited.
const CHECK_EVERY: Duration = Duration::from_millis(10);
/// A thread that hasn't answered the stop signal after this long may be reported. libc and programs
/// block all signals for short stretches, so only a longer stretch is a fault.
const PATIENCE: Duration = Duration::from_secs(2);

/// This many records of threads that have left are kept for new ones.
const MOST_VACANCIES: usize = 32;

/// Why the world couldn't be stopped.
pub enum Silent {
    /// A thread blocks the signal, or takes it by `sigwait` or with another handler, or the signal
    /// can't be sent. The cause has been reported.
    Deaf,
    /// This thread exited without running its destructors.
    Gone(&'static Thread),
}

fn refused(call: &str) -> Silent {
    report!(
        "the system call {call} is refused, so threads can't be stopped and nothing can be collected"
    );
    Silent::Deaf
}

pub struct World {
    threads: Vec<&'static Thread>,
    vacancies: Vec<Vacancy>,
    signal: c_int,
    /// The handler of the stop signal, which is installed when a thread first has to be signalled.
    handler: Option<Handler>,
}

impl World {
    pub fn new(signal: c_int) -> Self {
        Self { threads: Vec::new(), vacancies: Vec::new(), signal, handler: None }
    }

    pub fn threads(&self) -> &[&'static Thread] {
        &self.threads
    }

    pub fn others(&self) -> impl Iterator<Item = &'static Thread> + use<'_> {
        self.threads.iter().copied().filter(|thread| !thread.is_current())
    }

    pub fn take_vacancy(&mut self) -> Result<Vacancy, OutOfMemory> {
        self.vacancies.pop().map_or_else(Vacancy::new, Ok)
    }

    /// Keeps the memory of a thread's record for a later thread. The vacancy's cache must have been
    /// retired.
    pub fn keep_vacancy(&mut self, vacancy: Vacancy) {
        if self.vacancies.len() < MOST_VACANCIES && self.vacancies.try_reserve(1).is_ok() {
            self.vacancies.push(vacancy);
        }
    }

    /// Adds the calling thread.
    pub fn add(&mut self, thread: &'static Thread) -> Result<(), OutOfMemory> {
        self.threads.try_reserve(1)?;
        self.threads.push(thread);
        thread.member.set(true);
        signal::unblock(self.signal);
        Ok(())
    }

    pub fn remove(&mut self, thread: &'static Thread) {
        self.threads.retain(|&other| !std::ptr::eq(other, thread));
        thread.member.set(false);
    }

    /// Adapts the records to a copy of the process, which has only one of the threads. That
    /// thread's id is now the process's, so every record gets that id. If the caller is a thread
    /// that was started later, only the next stop will show which record is the surviving thread's.
    pub fn inherit(&self) {
        for thread in &self.threads {
            thread.id.set(ThreadId::first());
            thread.parking.forget_pause();
        }
    }

    /// Stops every other thread. [`World::resume`] must follow, also after a failure.
    pub fn stop(&mut self) -> Result<(), Silent> {
        handshake::begin_pause();
        for thread in self.threads.iter().filter(|thread| !thread.is_current()) {
            if thread.parking.request() {
                if self.handler.is_none() {
                    self.handler = Handler::install(self.signal, parking::on_stop_signal);
                }
                if self.handler.is_none() {
                    return Err(refused("rt_sigaction"));
                } else if thread.id.get().send(self.signal) == Err(Undelivered::Refused) {
                    return Err(refused("tgkill"));
                }
            }
        }
        self.others().try_for_each(|thread| self.await_stop(thread))
    }

    /// Whether `thread`, which hasn't answered the stop signal, has exited. It also counts as gone
    /// if another thread that is known to exist has its id.
    fn is_gone(&self, thread: &Thread) -> bool {
        let id = thread.id.get();
        let exists = |other: &Thread| other.is_current() || other.parking.has_answered();
        let has_its_id = |&other: &&Thread| {
            !std::ptr::eq(other, thread) && other.id.get() == id && exists(other)
        };
        id.is_gone() || self.threads.iter().any(has_its_id)
    }

    fn await_stop(&self, thread: &'static Thread) -> Result<(), Silent> {
        let (id, deaf, start) = (thread.id.get(), &thread.parking.deaf, Instant::now());
        while !thread.parking.await_answer(CHECK_EVERY) {
            if self.is_gone(thread) {
                return Err(Silent::Gone(thread));
            }
            let overdue = deaf.get() || start.elapsed() >= PATIENCE;
            if overdue
                && !id.is_about_to_take(self.signal)
                && !thread.parking.await_answer(CHECK_EVERY)
            {
                if !deaf.replace(true) {
                    report!(
                        "thread {id} blocks or swallows signal {}, so nothing can be collected: let \
                         it through, wait inside gc_blocking, or choose another with the option \
                         `signal`",
                        self.signal
                    );
                }
                return Err(Silent::Deaf);
            }
        }
        deaf.set(false);
        Ok(())
    }

    pub fn resume(&self) {
        if self.others().inspect(|thread| thread.parking.release()).count() > 0 {
            handshake::wake_released();
        }
    }

    /// Waits until the resumed threads have run. Pauses that follow each other closely could hold
    /// a thread still for ever otherwise.
    pub fn let_others_wake(&self) {
        handshake::WAKINGS.wait_for_fairness(|| !self.others().any(|it| it.parking.is_waking()));
    }
}
