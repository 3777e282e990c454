//! Making weak references and ephemerons.

use super::allocation::allocate_holding;
use super::attachments::ephemerons::{SIZE, write};
use super::barrier::Phase;
use super::objects::object_at;
use super::{Error, lock};
use crate::heap::{KindId, Object, Request};
use crate::os::Address;

/// Makes an ephemeron. A key outside the heap never dies, and a null key is dead already.
#[inline(always)]
pub fn create(key: Address, value: Address) -> Result<Address, Error> {
    let ephemeron = allocate_holding(Request::new(KindId::WEAK, SIZE), [key, value])?;
    if key.is_null() {
        return Ok(ephemeron);
    }
    let mut locked = lock()?;
    let region = locked.region()?;
    let (own, target) = (object_at(&region.heap, ephemeron)?, region.heap.index().find(key));
    region
        .attachments
        .ephemerons
        .add(ephemeron, target.map_or(Address::NULL, |object| object.start()))?;
    target.into_iter().chain([own]).for_each(|object| object.entry.attached.set(true));
    region.attachments.ephemerons.has_values |= !value.is_null();
    if Phase::Forked.is_current() {
        // The key is reachable, so the barrier needn't tell the marking process.
        target.map(Object::mark);
    }
    // SAFETY: the object is an ephemeron.
    unsafe { write(ephemeron, key, value) };
    Ok(ephemeron)
}
