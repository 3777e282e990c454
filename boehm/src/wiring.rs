//! Opening the heap: from the variables and the environment, and with a hook for each module that
//! has a part in collections.

use crate::errors::fatal;
use crate::start::{GC_all_interior_pointers, SUSPEND_SIGNAL};
use crate::{
    collection, debug_objects, disclaim, dumps, environment, events, finalization, leaks, lock,
    roots, sizes, stacks, toggles,
};
use tidemark::embed::{self, Guard, Heap, Hooks, Padding, Sink};

pub fn open() {
    lock::configure(|options| {
        environment::apply(options);
        options.interior_pointers = GC_all_interior_pointers.get() != 0;
        options.pad = if options.interior_pointers { Padding::All } else { Padding::None };
        if leaks::are_sought() {
            environment::collect_only_in_full(options);
        }
    });
    lock::with(|guard| guard.change_hooks(connect));
    if let Err(error) = roots::register_visitor().and_then(|()| embed::open()) {
        fatal(format_args!("GC_init: {error}"));
    }
    SUSPEND_SIGNAL.set(lock::with(Guard::options).signal);
    sizes::HAS_CELLS.set(lock::with_heap(|heap| heap.index().blocks().is_some()));
    stacks::adopt_first_thread();
    leaks::arrange_final_check();
}

fn connect(hooks: &mut Hooks) {
    *hooks = Hooks {
        event: Some(events::announce),
        before_sweep: Some(before_sweep),
        more_roots: Some(more_roots),
        may_collect: Some(collection::may_start_by_itself),
        finalizers_ready: Some(finalization::on_ready),
        ..*hooks
    };
}

fn more_roots(heap: &Heap, sink: &mut dyn Sink) {
    toggles::push_roots(sink);
    disclaim::push_roots(heap, sink);
}

fn before_sweep(heap: &Heap) {
    disclaim::ask_about_dead(heap);
    toggles::forget_dead(heap);
    dumps::dump_if_regular(heap);
    // Leaks come first, while the dead still have their records.
    let leaked = leaks::report_all(heap);
    let overwritten = debug_objects::check_and_prune(heap);
    leaks::abort_if_asked(leaked + overwritten);
}
