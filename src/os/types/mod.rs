//! Plain types: addresses, a vector, a lock and an event count.

pub mod address;
pub mod event_count;
pub mod lock;
pub mod mapped_vec;
