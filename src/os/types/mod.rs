//! Plain types: addresses, a vector, a lock and a bell.

pub mod address;
pub mod bell;
pub mod lock;
pub mod mapped_vec;
