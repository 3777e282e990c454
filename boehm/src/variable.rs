//! Settings that programs change through a function, or by assigning to an exported variable.
//!
//! An executable that names a variable gets its own copy from the loader, which redirects this
//! library's accesses there. So nothing is cached: each use reads the variable again.

use std::cell::UnsafeCell;

/// Invariant: `T` is an integer, an address or a function pointer, so an access can't tear.
#[repr(transparent)]
pub struct Variable<T>(UnsafeCell<T>);

// SAFETY: by the invariant, a read sees some value that was written. As in libgc, any order among
// the writes is the program's concern.
unsafe impl<T: Copy> Sync for Variable<T> {}

impl<T: Copy> Variable<T> {
    pub const fn new(value: T) -> Self {
        const { assert!(size_of::<T>() <= crate::WORD) };
        Self(UnsafeCell::new(value))
    }

    #[inline]
    pub fn get(&self) -> T {
        // SAFETY: see `Sync`.
        unsafe { self.0.get().read_volatile() }
    }

    #[inline]
    pub fn set(&self, value: T) {
        // SAFETY: see `Sync`.
        unsafe { self.0.get().write_volatile(value) }
    }
}

/// Defines variables, each with its getter and perhaps its setter. `extern` also exports the
/// variable.
macro_rules! variables {
    () => {};
    (
        extern $name:ident: $type:ty = $value:expr $(=> $get:ident $(, $set:ident)?)?; $($rest:tt)*
    ) => {
        #[unsafe(no_mangle)]
        pub static $name: $crate::variable::Variable<$type> =
            $crate::variable::Variable::new($value);
        $(variables!(@access $name, $type, $get $(, $set)?);)?
        variables!($($rest)*);
    };
    (static $name:ident: $type:ty = $value:expr => $get:ident $(, $set:ident)?; $($rest:tt)*) => {
        pub static $name: $crate::variable::Variable<$type> =
            $crate::variable::Variable::new($value);
        variables!(@access $name, $type, $get $(, $set)?);
        variables!($($rest)*);
    };
    (@access $name:ident, $type:ty, $get:ident $(, $set:ident)?) => {
        #[unsafe(no_mangle)]
        extern "C" fn $get() -> $type {
            $name.get()
        }
        $(#[unsafe(no_mangle)]
        extern "C" fn $set(value: $type) {
            $name.set(value);
        })?
    };
}
pub(crate) use variables;
