//! The options: one table that serves `gc_set_option` and `TIDEMARK_OPTIONS`.
//!
//! A new option is a field in [`fields`] and a row in [`table`].

mod by_name;
mod fields;
mod path;
mod table;
mod value;

pub use by_name::OptionError;
pub use fields::{HeapChoice, Mode, Options};
pub use path::Path;
