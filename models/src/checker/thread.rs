//! A model starts its threads here, so that they can take signals and sleep on futexes.

use super::execution::Execution;
use std::rc::Rc;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct ThreadId(pub(super) usize);

pub struct JoinHandle {
    pub id: ThreadId,
    thread: loom::thread::JoinHandle<()>,
}

/// Starts a thread, which doesn't run before the caller's next atomic operation.
pub fn spawn(work: impl FnOnce() + 'static) -> JoinHandle {
    let execution = Execution::current();
    let index = execution.threads.borrow().len();
    execution.threads.borrow_mut().push(Rc::default());
    let thread = loom::thread::spawn(move || {
        Execution::become_thread(index);
        work();
    });
    JoinHandle { id: ThreadId(index), thread }
}

impl JoinHandle {
    pub fn join(self) {
        self.thread.join().expect("a panic ends the process");
    }
}
