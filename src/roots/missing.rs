//! The reasons why some roots can't be found. Nothing may be freed then, and the program is told.

use crate::os::ThreadId;
use crate::os::pages::Refused;
use std::fmt;

/// Why the roots are incomplete.
pub enum Missing {
    /// This thread runs on a stack whose end nobody knows.
    Stack(ThreadId),
    /// The kernel won't say how far the main stack has grown.
    MainStack,
    ThreadLocals,
    Memory,
}

impl From<Refused> for Missing {
    fn from(_: Refused) -> Self {
        Self::MainStack
    }
}

impl fmt::Display for Missing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SO: &str = "so nothing can be collected";
        match self {
            Self::Stack(thread) => write!(
                out,
                "thread {thread} runs on a stack that isn't registered, {SO}: register the stack \
                 with gc_add_stack"
            ),
            Self::MainStack => write!(
                out,
                "the system calls msync and madvise are refused, {SO}: allow one of them"
            ),
            Self::ThreadLocals => {
                write!(out, "this C library keeps its threads' variables in an unknown way, {SO}")
            }
            Self::Memory => write!(out, "there is no memory to list the roots in, {SO}"),
        }
    }
}
