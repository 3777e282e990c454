//! The choices that are made when a heap is created, and are fixed for its life.

use super::Padding;

#[derive(Clone, Copy)]
pub struct Settings {
    /// Entries are blocks, and don't come from `malloc`.
    pub blocks: bool,
    pub padding: Padding,
    pub verify: bool,
    pub huge_pages: bool,
    pub executable: bool,
}
