//! This module has the library's code for sharing work among markers, over a stand-in for a marker.

mod findings {
    real!("mark/findings.rs");
}
mod global_worklist {
    real!("mark/global_worklist.rs");
}
mod marker;
mod worker_pool {
    real!("mark/worker_pool.rs");
}

pub use marker::{Marker, Rules};
pub use worker_pool::WorkerPool;

mod task {
    /// A task is a marked object that has yet to be scanned.
    pub type Task = crate::heap::Object;
}

/// No model has page jobs.
#[derive(Default)]
pub struct PageJobs {
    prefault: [(); 0],
    collapse: [(); 0],
}

enum PageJob {}

impl PageJobs {
    fn next(&mut self) -> Option<PageJob> {
        None
    }
}

impl PageJob {
    fn run(self) {
        match self {}
    }
}
