//! The default store, whose entries are blocks of equal cells or of one large object.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`size_class`], [`block`] | the shapes of blocks, and their records |
//! | [`index`] | from a word to its block and cell |
//! | [`extents`], [`unit_set`], [`unit_pool`] | the memory that blocks are made of |
//! | [`watch`] | which of it has been written |
//! | [`store`] | making and releasing blocks, and the lists of those that have room |
//! | [`run`], [`cache`] | what a thread allocates from without the lock |
//! | [`census`] | where the marked objects lie |

pub(super) mod block;
pub(super) mod cache;
mod census;
mod extents;
pub(super) mod index;
mod run;
pub(super) mod size_class;
pub(super) mod store;
pub(super) mod unit_pool;
mod unit_set;
pub(super) mod watch;
