//! The program's say over collections: setting options, and holding collections back.

use crate::collector::{Error, SetError, lock, pacer};

/// Sets an option for later regions, and for the open one if there is one.
pub fn set_option(name: &[u8], value: &[u8]) -> Result<(), SetError> {
    let mut locked = lock().map_err(SetError::Call)?;
    if let Ok(region) = locked.region() {
        region.configure(|options| options.set_in_region(name, value)).map_err(SetError::Option)?;
    }
    locked.options.set(name, value).map_err(SetError::Option)
}

/// Holds back automatic collections. No pause of theirs is under way on return.
pub fn disable() {
    let _locked = lock();
    pacer::disable();
}

pub fn enable() -> Result<(), Error> {
    if pacer::enable() { Ok(()) } else { Err(Error::UnmatchedEnable) }
}
