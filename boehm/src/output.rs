//! libgc's three streams, and its `printf` for two of them. The log is the core's own.

use crate::variable::Variable;
use libc::{c_char, c_int, c_void};
use std::arch::naked_asm;
use std::ffi::CString;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use tidemark::embed::Text;

/// The descriptor for `GC_printf` and the dumps.
static OUTPUT: Variable<c_int> = Variable::new(libc::STDOUT_FILENO);
/// The descriptor for warnings, mistakes and leaks.
pub static ERRORS: Variable<c_int> = Variable::new(libc::STDERR_FILENO);

unsafe extern "C" {
    fn vdprintf(descriptor: c_int, format: *const c_char, arguments: *mut c_void) -> c_int;
}

pub fn print_line(message: fmt::Arguments<'_>) {
    Text::write_to(OUTPUT.get(), message);
}

#[unsafe(no_mangle)]
extern "C" fn GC_set_log_fd(descriptor: c_int) {
    Text::log_descriptor().store(descriptor, Relaxed);
}

/// Appends the log to a file, and the other streams too unless `only_log` is set.
pub fn open_log(path: &[u8], only_log: bool) -> Option<()> {
    let path = CString::new(path).ok()?;
    let flags = libc::O_WRONLY | libc::O_CREAT | libc::O_APPEND | libc::O_CLOEXEC;
    // SAFETY: the path ends with a NUL.
    let file = Some(unsafe { libc::open(path.as_ptr(), flags, 0o644) }).filter(|&it| it >= 0)?;
    GC_set_log_fd(file);
    if !only_log {
        OUTPUT.set(file);
        ERRORS.set(file);
    }
    Some(())
}

/// Exports a function like `printf`. Stable Rust can't define one, so assembly builds the `va_list`
/// of the System V ABI: 24 bytes at the bottom of the frame, and the saved registers from byte 32.
macro_rules! printers {
    ($($name:ident => $descriptor:expr;)+) => {$(
        const _: () = {
            unsafe extern "C" fn print(format: *const c_char, arguments: *mut c_void) {
                // SAFETY: the caller's format fits its arguments.
                unsafe { vdprintf($descriptor, format, arguments) };
            }

            #[unsafe(naked)]
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name(format: *const c_char) {
                naked_asm!(
                    ".cfi_startproc",
                    "sub rsp, 216",
                    ".cfi_adjust_cfa_offset 216",
                    "mov [rsp + 40], rsi",
                    "mov [rsp + 48], rdx",
                    "mov [rsp + 56], rcx",
                    "mov [rsp + 64], r8",
                    "mov [rsp + 72], r9",
                    ".irp n, 0, 1, 2, 3, 4, 5, 6, 7",
                    "movaps [rsp + 80 + 16 * \\n], xmm\\n",
                    ".endr",
                    "mov dword ptr [rsp], 8", // The next integer follows the format.
                    "mov dword ptr [rsp + 4], 48", // The next float is the first.
                    "lea rax, [rsp + 224]", // The arguments on the stack.
                    "mov [rsp + 8], rax",
                    "lea rax, [rsp + 32]",
                    "mov [rsp + 16], rax",
                    "mov rsi, rsp",
                    "call {print}",
                    "add rsp, 216",
                    ".cfi_adjust_cfa_offset -216",
                    "ret",
                    ".cfi_endproc",
                    print = sym print,
                )
            }
        };
    )+};
}

printers! {
    GC_printf => OUTPUT.get();
    GC_log_printf => Text::log_descriptor().load(Relaxed);
}
