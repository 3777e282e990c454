//! The store of `heap=list`, whose entries are single objects from `malloc`.

mod headers;
mod index;
mod store;

pub(super) use index::MallocIndex;
pub(super) use store::MallocStore;
