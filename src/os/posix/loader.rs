//! The executable and its libraries, as the dynamic loader lists them.

use crate::os::{Address, Span, pages};
use libc::{c_char, c_int, c_void, dl_phdr_info};
use std::ffi::CStr;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The address of the name of a module that is listed but no longer mapped.
static HALF_CLOSED: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy)]
pub struct Module<'a>(&'a dl_phdr_info);

impl<'a> Module<'a> {
    fn headers(self) -> &'a [libc::Elf64_Phdr] {
        // SAFETY: the loader's program headers last as long as the module.
        unsafe { std::slice::from_raw_parts(self.0.dlpi_phdr, self.0.dlpi_phnum.into()) }
    }

    /// What the loader has added to the addresses in the module's file.
    pub fn base(self) -> Address {
        Address(self.0.dlpi_addr as usize)
    }

    fn segments(self, kind: u32, flags: u32) -> impl Iterator<Item = Span> + 'a {
        let base = self.base();
        self.headers()
            .iter()
            .filter(move |header| header.p_type == kind && header.p_flags & flags == flags)
            .map(move |header| Span::sized(base + header.p_vaddr as usize, header.p_memsz as usize))
    }

    /// The addresses from the module's first segment to its last.
    pub fn extent(self) -> Span {
        let segments = self.segments(libc::PT_LOAD, 0);
        segments
            .reduce(|all, it| Span::new(all.start.min(it.start), all.end.max(it.end)))
            .unwrap_or_default()
    }

    /// The module's variables, less the part that is read-only once relocated.
    pub fn writable_data(self) -> impl Iterator<Item = Span> + 'a {
        let sealed = self.segments(libc::PT_GNU_RELRO, 0).next().unwrap_or_default();
        self.segments(libc::PT_LOAD, libc::PF_W).map(move |data| {
            if sealed.contains(data.start) { Span::new(sealed.end, data.end) } else { data }
        })
    }

    pub fn name(self) -> &'a CStr {
        // SAFETY: the loader's name for the module is a string that lasts as long as the module.
        if self.0.dlpi_name.is_null() { c"" } else { unsafe { CStr::from_ptr(self.0.dlpi_name) } }
    }

    fn identity(self) -> usize {
        Address::of(self.0.dlpi_name).0
    }

    /// Whether the module's memory is still mapped. The loader may have a copy of the program
    /// headers, so they alone don't tell.
    fn is_mapped(self) -> bool {
        pages::is_readable(Address::of(self.0.dlpi_phdr))
            && self
                .segments(libc::PT_LOAD, libc::PF_R)
                .take(1)
                .all(|it| pages::is_readable(it.start))
    }

    pub fn is_loader(self) -> bool {
        // SAFETY: the call only reads what the kernel gave the process.
        let base = unsafe { libc::getauxval(libc::AT_BASE) };
        base != 0 && base == self.0.dlpi_addr
    }

    pub fn has_code_at(self, address: Address) -> bool {
        self.segments(libc::PT_LOAD, libc::PF_X).any(|code| code.contains(address))
    }

    /// The segment of code that holds `address`, and where that begins in the module's file.
    pub fn code_at(self, address: Address) -> Option<(Span, usize)> {
        self.headers().iter().filter(|it| it.p_type == libc::PT_LOAD).find_map(|header| {
            let code = Span::sized(self.base() + header.p_vaddr as usize, header.p_memsz as usize);
            code.contains(address).then_some((code, header.p_offset as usize))
        })
    }

    /// The number and the size of the module's block of thread-local variables.
    pub fn thread_locals(self) -> Option<(usize, usize)> {
        let size = self.segments(libc::PT_TLS, 0).next()?.len();
        Some((self.0.dlpi_tls_modid, size))
    }

    /// Where the calling thread has the module's block of thread-local variables, if the loader
    /// knows.
    pub fn own_locals(self) -> Option<Address> {
        Some(Address::of(self.0.dlpi_tls_data)).filter(|start| !start.is_null())
    }
}

/// Visits each loaded module. Takes the loader's lock, which the calling thread may hold already.
pub fn for_each_module(mut visit: impl FnMut(Module<'_>)) {
    iterate(&mut |module| {
        if module.identity() != HALF_CLOSED.load(Relaxed) {
            visit(module);
        }
        ControlFlow::Continue(())
    });
}

/// Makes [`for_each_module`] skip a module that is listed but unmapped, in the child of a `fork`.
/// `dlclose` unmaps a module before it takes it off the list, and a thread that was between those
/// steps isn't there to finish.
pub(in crate::os) fn forget_half_closed_module() {
    for_each_module(|module| {
        if !module.is_mapped() {
            HALF_CLOSED.store(module.identity(), Relaxed);
        }
    });
}

/// Returns a count that changes whenever a library is unloaded.
pub fn unloadings() -> u64 {
    let mut count = 0;
    iterate(&mut |module| {
        count = module.0.dlpi_subs;
        ControlFlow::Break(())
    });
    count
}

/// Runs `work` under the loader's lock, so that no library comes or goes meanwhile.
pub fn while_locked<T>(work: impl FnOnce() -> T) -> T {
    let (mut work, mut result) = (Some(work), None);
    iterate(&mut |_| {
        result = work.take().map(|work| work());
        ControlFlow::Break(())
    });
    result.expect("the executable is always listed")
}

type Visit<'a> = &'a mut dyn FnMut(Module<'_>) -> ControlFlow<()>;

fn iterate(mut visit: Visit<'_>) {
    unsafe extern "C" fn step(info: *mut dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: `visit` is the closure below, and `info` is valid during this call.
        unsafe { (*visit.cast::<Visit<'_>>())(Module(&*info)).is_break().into() }
    }
    // SAFETY: `step` is only called before this returns.
    unsafe { libc::dl_iterate_phdr(Some(step), (&raw mut visit).cast()) };
}

/// Looks a symbol up. Takes a lock under which libraries' constructors run, so the heap's lock
/// must not be held.
pub fn symbol(name: &CStr) -> Option<Address> {
    // SAFETY: the name ends with a NUL.
    let address = Address::of(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) });
    (!address.is_null()).then_some(address)
}

/// Keeps `dlclose` from unloading this code. The heap's lock must not be held.
pub fn stay_loaded() {
    let mut own = None;
    let here = Address::of(stay_loaded as *const ());
    for_each_module(|module| {
        own = own.or(module.has_code_at(here).then_some(module.name().as_ptr()));
    });
    // Naming the function outright would make the linker warn every static program.
    let (Some(own), Some(open)) = (own, symbol(c"dlopen")) else { return };
    // SAFETY: the type is that of `dlopen`, and the module's name lasts as long as this code.
    unsafe {
        let open: unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void =
            std::mem::transmute(open.as_ptr::<c_void>());
        open(own, libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE);
    }
}
