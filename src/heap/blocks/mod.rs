//! The default store, whose entries are blocks of equal cells or of one large object.
//!
//! | Module | Job |
//! | --- | --- |
//! | [`size_class`], [`block`] | the shapes of blocks, and their records |
//! | [`index`], [`unit_info`] | from a word to its block and cell |
//! | [`extents`], [`unit_set`], [`unit_pool`] | the memory that blocks are made of |
//! | [`tables`], [`huge_pages`] | the memory of the index; where huge pages are worth having |
//! | [`decommit`] | returning the empty pages of sparse blocks |
//! | [`watch`] | which pages of the heap are dirty |
//! | [`store`], [`partial_blocks`] | making and releasing blocks; the blocks that have room |
//! | [`run`], [`free_list`], [`cache`] | what a thread allocates from without the lock |
//! | [`census`] | where the marked objects lie |

pub(super) mod block;
pub(super) mod cache;
pub(super) mod census;
mod decommit;
mod extents;
pub(super) mod free_list;
mod huge_pages;
pub(super) mod index;
mod partial_blocks;
pub(super) mod run;
pub(super) mod size_class;
pub(super) mod store;
mod tables;
pub(super) mod unit_info;
pub(super) mod unit_pool;
mod unit_set;
pub(super) mod watch;
