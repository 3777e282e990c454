//! The program's say over collections: setting options, and holding collections back.

use super::region::DISABLED;
use super::{Error, SetError, lock};
use std::sync::atomic::Ordering::Relaxed;

/// Sets an option for later regions, and for the open one if there is one.
pub fn set_option(name: &[u8], value: &[u8]) -> Result<(), SetError> {
    let mut locked = lock().map_err(SetError::Call)?;
    if let Ok(region) = locked.region() {
        let was_precise = region.options.precise;
        region.options.set_in_region(name, value).map_err(SetError::Option)?;
        if was_precise && !region.options.precise {
            // Cold stacks are taken to have been scanned.
            region.policy.distrust_marks();
        }
        region.apply_options();
    }
    locked.options.set(name, value).map_err(SetError::Option)
}

/// Holds back automatic collections. No pause of theirs is under way on return.
pub fn disable() {
    let _locked = lock();
    DISABLED.fetch_add(1, Relaxed);
}

pub fn enable() -> Result<(), Error> {
    let lower = |count: usize| count.checked_sub(1);
    DISABLED.fetch_update(Relaxed, Relaxed, lower).map(drop).map_err(|_| Error::UnmatchedEnable)
}
