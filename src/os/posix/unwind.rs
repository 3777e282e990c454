//! Call stacks from the unwinding tables, which need no frame pointers.

use crate::os::Address;
use libc::{c_int, c_void};
use std::ops::ControlFlow;

const GO_ON: c_int = 0;
const STOP: c_int = 4;

unsafe extern "C" {
    fn _Unwind_Backtrace(
        step: unsafe extern "C" fn(*mut c_void, *mut c_void) -> c_int,
        argument: *mut c_void,
    ) -> c_int;
    fn _Unwind_GetIP(context: *mut c_void) -> Address;
    fn _Unwind_GetCFA(context: *mut c_void) -> Address;
}

type Visit<'a> = &'a mut dyn FnMut(Address, Address) -> ControlFlow<()>;

/// Gives `visit` the address to which each call under way returns, and the stack pointer there,
/// innermost first. The unwinder may take the loader's lock and call `malloc`.
pub fn for_each_call(mut visit: Visit<'_>) {
    unsafe extern "C" fn step(context: *mut c_void, visit: *mut c_void) -> c_int {
        // SAFETY: `visit` is the closure below, and the context is valid during this call.
        unsafe {
            let (next, stack_pointer) = (_Unwind_GetIP(context), _Unwind_GetCFA(context));
            let is_over =
                next.is_null() || (*visit.cast::<Visit<'_>>())(next, stack_pointer).is_break();
            if is_over { STOP } else { GO_ON }
        }
    }
    // SAFETY: `step` is only called before this returns.
    unsafe { _Unwind_Backtrace(step, (&raw mut visit).cast()) };
}
