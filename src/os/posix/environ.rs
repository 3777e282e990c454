//! libc's list of environment variables, read as a root while its owner may be stopped.

use crate::os::{Address, PAGE, WORD, checkers, pages};

unsafe extern "C" {
    static environ: Address;
}

/// Visits the slot of each variable's text. `putenv` keeps its argument there, in memory from
/// `malloc` that a stopped thread may be replacing.
pub fn for_each_slot(mut visit: impl FnMut(Address)) {
    // SAFETY: the variable is libc's, and each page of the list is probed before it is read.
    unsafe {
        let first = Address::of(&raw const environ).load();
        let slots = (0..).map(|number| first.align_down(WORD) + number * WORD);
        let is_probed = |slot: Address| slot > first && slot != slot.align_down(PAGE);
        slots
            .take_while(|&slot| is_probed(slot) || pages::is_readable(slot))
            .take_while(|&slot| !checkers::load_defined(slot).is_null())
            .for_each(&mut visit);
    }
}
