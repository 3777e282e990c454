//! Disappearing links, which the core keeps in its link tables. A short link is cleared before its
//! object's finalizer runs, and a long one once the object can't come back.

use crate::errors::fatal;
use crate::objects::GC_base;
use crate::{Status, WORD, leaks, lock, start};
use libc::c_int;
use tidemark::embed::{Address, Index, Length, LinkTable, MoveError};

fn with_links<T>(length: Length, work: impl FnOnce(&mut LinkTable, &Index) -> T) -> T {
    start::prepare();
    lock::with(|guard| {
        let (links, index) = guard.links(length).expect("the heap never closes");
        work(links, index)
    })
}

fn check(link: Address) {
    if link.is_null() || link != link.align_down(WORD) {
        fatal(format_args!("a disappearing link can't be at {link:?}"));
    }
}

macro_rules! link_functions {
    ($length:expr, $register:ident, $move:ident, $unregister:ident) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $register(link: Address, object: Address) -> Status {
            check(link);
            if leaks::are_sought() {
                return Status::Unimplemented;
            }
            // SAFETY: the caller keeps the link writable while it is registered.
            match with_links($length, |links, index| unsafe { links.add(index, link, object) }) {
                Ok(false) => Status::Success,
                Ok(true) => Status::Duplicate,
                Err(_) => Status::NoMemory,
            }
        }

        #[unsafe(no_mangle)]
        unsafe extern "C" fn $move(from: Address, to: Address) -> Status {
            check(to);
            // SAFETY: the caller keeps the new link writable while it is registered.
            match with_links($length, |links, index| unsafe { links.move_to(index, from, to) }) {
                Ok(()) => Status::Success,
                Err(MoveError::Taken) => Status::Duplicate,
                Err(MoveError::NotFound) => Status::NotFound,
                Err(MoveError::OutOfMemory) => Status::NoMemory,
            }
        }

        #[unsafe(no_mangle)]
        extern "C" fn $unregister(link: Address) -> c_int {
            with_links($length, |links, index| links.remove(index, link)).into()
        }
    };
}

link_functions!(
    Length::Short,
    GC_general_register_disappearing_link,
    GC_move_disappearing_link,
    GC_unregister_disappearing_link
);
link_functions!(Length::Long, GC_register_long_link, GC_move_long_link, GC_unregister_long_link);

/// Registers a link whose target is the object that the link lies in.
#[unsafe(no_mangle)]
unsafe extern "C" fn GC_register_disappearing_link(link: Address) -> Status {
    // SAFETY: the link lies in a collected object.
    unsafe { GC_general_register_disappearing_link(link, Address::of(GC_base(link.as_ptr()))) }
}
