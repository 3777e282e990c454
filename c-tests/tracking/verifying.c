/* `verify` accepts what a legal program writes after marking has ended, and still finds what
 * marking has missed. */
#include "../threads/fiber.h"
#include "rehearsal.h"

#include <signal.h>
#include <sys/wait.h>

enum { ARRAYS = 1000, ARRAY_WORDS = 4, BYSTANDERS = 50000 };

static void **arrays[ARRAYS], **ends[ARRAYS];
static gc_weak **volatile bystanders;

/* With these, collections go on for a while after their last pause. */
static void make_bystanders(void) {
    bystanders = gc_calloc(BYSTANDERS, sizeof *bystanders);
    for (size_t i = 0; i < BYSTANDERS; i++)
        bystanders[i] = gc_weak_new(bystanders);
}

/* The end of a live array is the start of its dead neighbour. */
static void keep_pointers_past_the_end(void) {
    make_bystanders();
    size_t count = 0;
    for (struct goal goal = goal_of(20); !is_met(&goal); count++) {
        for (int i = 0; i < 16; i++)
            arrays[count % ARRAYS] = gc_malloc(ARRAY_WORDS * sizeof(void *));
        void **array = arrays[count * 7 % ARRAYS], **slice = gc_malloc(2 * sizeof *slice);
        slice[0] = array, slice[1] = array ? array + ARRAY_WORDS : NULL;
        ends[count % ARRAYS] = slice;
    }
    CHECK_GE(count, ARRAYS);
}

TEST_IN_EACH_MODE(pointer_past_the_end_is_no_fault) {
    keep_pointers_past_the_end();
}

TEST_IN_EACH_MODE(fiber_on_a_collected_stack_is_no_fault) {
    void *stack = gc_malloc(FIBER_STACK_BYTES);
    CHECK_EQ(gc_add_stack(stack, FIBER_STACK_BYTES), 0);
    struct fiber *fiber = fiber_on(stack, FIBER_STACK_BYTES, keep_pointers_past_the_end);
    CHECK(!resume(fiber));
    CHECK_EQ(gc_remove_stack(stack), 0);
}

/* ---- A trace that leaves a pointer out for the markers, and shows it to the audit ---- */

struct liar {
    void *child;
};

static bool is_lying;

static void trace_all_but_once(void *object, gc_visitor *visitor) {
    static unsigned long traces;
    if (!is_lying || traces++ > 0)
        gc_visit(visitor, ((struct liar *)object)->child);
}

static enum mode mode_of_child;
static bool is_behind_ephemeron;
static void *volatile held;

static NOINLINE void make_liar(void) {
    gc_type type = gc_register_type("liar", trace_all_but_once, NULL, GC_TYPE_SELF_CONTAINED);
    struct liar *liar = gc_malloc_typed(type, HOLDER_BYTES);
    liar->child = gc_malloc(HOLDER_BYTES);
    held = is_behind_ephemeron ? (void *)gc_ephemeron_new(bystanders, liar) : liar;
}

static void collect_with_liar(void) {
    begin_in_mode(mode_of_child);
    make_bystanders();
    make_liar();
    collect();
    is_lying = true;
    run_cycles(1);
}

static void check_fault_is_found(enum mode mode) {
    if (mode != FORKED)
        require_write_tracking();
    mode_of_child = mode;
    for (int behind = 0; behind < 2; behind++) {
        is_behind_ephemeron = behind;
        capture_stderr();
        int status = run_in_child(collect_with_liar);
        CHECK_CONTAINS(captured_stderr(), "which marking missed");
        CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    }
}

TEST(missed_pointer_is_found_in_tracked_marking, .only = "verify", .no_region = true) {
    check_fault_is_found(CONCURRENT);
}

TEST(missed_pointer_is_found_in_forked_marking, .only = "verify", .no_region = true) {
    check_fault_is_found(FORKED);
}
