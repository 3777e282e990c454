//! Plain types: addresses, a vector and a lock.

pub mod address;
pub mod lock;
pub mod mapped_vec;
