//! The results of created threads, which only libc's own memory holds until they are joined.

use crate::heap::{AddressMap, Sink};
use crate::os::glibc::thread_block::RESULT_WORDS;
use crate::os::{Address, thread};
use crate::threads::Thread;

#[derive(Default)]
pub struct Results {
    by_thread: AddressMap<Unjoined>,
    next_serial: u64,
}

struct Unjoined {
    /// Tells a thread from a later one that reuses its id.
    serial: u64,
    words: [Address; RESULT_WORDS],
}

fn own_id() -> Address {
    // SAFETY: the call has no arguments.
    Address(unsafe { libc::pthread_self() } as usize)
}

impl Results {
    pub fn expect(&mut self, thread: &Thread) {
        if self.by_thread.try_reserve(1).is_ok() {
            self.by_thread
                .insert(own_id(), Unjoined { serial: self.next_serial, words: Default::default() });
        }
        thread.serial.set(Some(self.next_serial));
        self.next_serial += 1;
    }

    /// Saves the result of the calling thread, which is exiting.
    pub fn keep(&mut self, thread: &Thread) {
        if thread.serial.get().is_none() || thread::is_detached() {
            self.by_thread.remove(&own_id());
        } else if let Some(unjoined) = self.by_thread.get_mut(&own_id()) {
            unjoined.words = thread.block.result_words();
        }
    }

    pub fn serial_of(&self, id: Address) -> Option<u64> {
        Some(self.by_thread.get(&id)?.serial)
    }

    /// The thread with this id and serial number has been joined.
    pub fn forget(&mut self, id: Address, serial: u64) {
        if self.serial_of(id) == Some(serial) {
            self.by_thread.remove(&id);
        }
    }

    pub fn scan(&self, threads: &[&Thread], sink: &mut dyn Sink) {
        // A thread that is running its destructors has returned, but hasn't left yet.
        let exiting = threads.iter().filter(|thread| thread.serial.get().is_some());
        let exiting = exiting.flat_map(|thread| thread.block.result_words());
        let exited = self.by_thread.values().flat_map(|unjoined| unjoined.words);
        exiting.chain(exited).for_each(|word| sink.pointer(word));
    }
}
