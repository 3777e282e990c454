/* Every registered stack is a root, whichever thread runs on it, if any does. */
#include "fiber.h"
#include "workers.h"

#include <sys/mman.h>
#include <sys/resource.h>

enum { OBJECT_SIZE = 48, LIST_LENGTH = 4 };

static void hold_and_yield(void) {
    hold_object_during(yield);
}

static void hold_and_collect(void) {
    hold_object_during(check_collection_frees_garbage);
}

static void collect_on_fiber(void) {
    run_on_fiber(hold_and_collect);
}

static void collect_while_suspended(struct fiber *fiber, void (*collect_somewhere)(void)) {
    CHECK(resume(fiber));
    collect_somewhere();
    CHECK(!resume(fiber));
}

TEST(suspended_fiber_is_a_root_for_collection_on_home_stack) {
    struct fiber *fiber = new_fiber(hold_and_yield);
    collect_while_suspended(fiber, hold_and_collect);
    free_fiber(fiber);
}

TEST(suspended_fiber_is_a_root_for_collection_on_another_fiber) {
    struct fiber *fiber = new_fiber(hold_and_yield);
    collect_while_suspended(fiber, collect_on_fiber);
    free_fiber(fiber);
}

/* Holds objects far below any point at which the collector has seen this stack. */
static NOINLINE void descend_and_collect_on_fiber(void) {
    char *padding = __builtin_alloca(MIB);
    KEEP(padding);
    hold_object_during(collect_on_fiber);
    KEEP(padding);
}

static void *suspend_home_stack(void *unused) {
    hold_object_during(descend_and_collect_on_fiber);
    return unused;
}

TEST(suspended_home_stack_is_a_root) {
    suspend_home_stack(NULL);
    join_thread(start_thread(suspend_home_stack, NULL));
}

static void hold_until_released(void) {
    hold_object_during(wait_for_release);
}

static void wait_on_fiber(void) {
    run_on_fiber(hold_until_released);
}

static void *hold_on_both_stacks(void *unused) {
    hold_object_during(wait_on_fiber);
    return unused;
}

static void *collect_from_fiber(void *unused) {
    run_on_fiber(collect_and_release);
    return unused;
}

TEST(thread_stopped_on_fiber_keeps_both_stacks) {
    pthread_t thread = start_thread(hold_on_both_stacks, NULL);
    collect_and_release();
    join_thread(thread);
}

TEST(main_thread_stopped_on_fiber_keeps_both_stacks) {
    pthread_t thread = start_thread(collect_from_fiber, NULL);
    hold_on_both_stacks(NULL);
    join_thread(thread);
}

static void *join_heap_on_fiber(void *unused) {
    wait_on_fiber();
    hold_and_collect();
    return unused;
}

TEST(thread_may_join_the_heap_on_a_fiber) {
    pthread_t thread = start_plain_thread(join_heap_on_fiber, NULL);
    collect_and_release();
    join_plain_thread(thread);
}

/* ---- Fibers that move between threads ---- */

static struct fiber *_Atomic waiting[8];
static atomic_size_t turns, finished;

static void renew_list_at_each_turn(void) {
    while (!has_reached(RELEASED)) {
        struct link *volatile list = new_list(LIST_LENGTH);
        yield();
        check_list(list, LIST_LENGTH);
    }
}

static void run_next_fiber(void) {
    size_t index = turns++ % COUNT_OF(waiting);
    struct fiber *fiber = atomic_exchange(&waiting[index], NULL);
    if (!fiber)
        return;
    if (resume(fiber)) {
        waiting[index] = fiber;
    } else {
        free_fiber(fiber);
        finished++;
    }
}

/* Stops land in the middle of swapcontext, too. */
TEST(fibers_move_between_threads) {
    for (size_t i = 0; i < COUNT_OF(waiting); i++)
        waiting[i] = new_fiber(renew_list_at_each_turn);
    struct crew *schedulers = start_crew(3, run_next_fiber);
    for (size_t i = 0; i < scaled(50, 10) || turns < 4 * COUNT_OF(waiting); i++)
        collect_and_doze();

    /* Under AddressSanitizer a fiber's frames go with the thread that made them, so it ends first.
     */
    reach(RELEASED);
    while (finished < COUNT_OF(waiting))
        doze();
    stop_crew(schedulers);
}

static void churn_on_new_fiber(void) {
    run_on_fiber(churn);
}

TEST(stacks_come_and_go_while_collections_run) {
    struct crew *crew = start_crew(2, churn_on_new_fiber);
    for (size_t i = 0; i < scaled(50, 10); i++)
        collect_and_doze();
    stop_crew(crew);
}

/* ---- Kinds of stack ---- */

static void check_stack(void *stack) {
    CHECK_EQ(gc_add_stack(stack, FIBER_STACK_BYTES), 0);
    collect_while_suspended(fiber_on(stack, FIBER_STACK_BYTES, hold_and_yield), hold_and_collect);
    CHECK(!resume(fiber_on(stack, FIBER_STACK_BYTES, hold_and_collect)));
    CHECK_EQ(gc_remove_stack(stack), 0);
}

TEST(guard_pages_around_a_stack_are_not_touched) {
    size_t size = FIBER_STACK_BYTES + 2 * PAGE_BYTES;
    char *mapping = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK_EQ(mprotect(mapping + PAGE_BYTES, FIBER_STACK_BYTES, PROT_READ | PROT_WRITE), 0);
    check_stack(mapping + PAGE_BYTES);
}

/* The page is resident and yet can't be read, as when a pool of stacks reuses memory. */
TEST(guard_page_that_was_once_written_is_not_touched) {
    char *stack =
        mmap(NULL, FIBER_STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memset(stack, 1, FIBER_STACK_BYTES);
    CHECK_EQ(mprotect(stack, PAGE_BYTES, PROT_NONE), 0);
    check_stack(stack);
}

/* The harness's own collect() clears more stack than this fiber has. */
static void collect_with_helpers(void) {
    for (int i = 0; i < 4; i++)
        CHECK(gc_malloc(MIB) != NULL);
    uint64_t collections = gc_stat(GC_STAT_COLLECTIONS);
    gc_collect();
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), collections + 1);
}

/* The guard page below the stack turns an overflow into a crash. */
TEST(collection_fits_on_a_small_stack, .only = "blocks list tracking", .options = "markers=2") {
    size_t size = 32 * KIB;
    char *mapping = mmap(NULL, FIBER_STACK_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char *stack = mapping + FIBER_STACK_BYTES - size;
    CHECK_EQ(mprotect(stack, size, PROT_READ | PROT_WRITE), 0);
    CHECK_EQ(gc_add_stack(stack, size), 0);
    CHECK(!resume(fiber_on(stack, size, collect_with_helpers)));
}

TEST(stack_may_come_from_malloc) {
    void *stack = malloc(FIBER_STACK_BYTES);
    check_stack(stack);
    free(stack);
}

static struct fiber *inner_fiber;

static void resume_inner_fiber(void) {
    CHECK(!resume(inner_fiber));
}

/* The outer stack then has live frames below the stack pointer. Memcheck can't follow that. */
static void collect_on_local_array(void) {
    _Alignas(16) char stack[FIBER_STACK_BYTES / 2];
    CHECK_EQ(gc_add_stack(stack, sizeof stack), 0);
    inner_fiber = fiber_on(stack, sizeof stack, hold_and_collect);
    hold_object_during(resume_inner_fiber);
    CHECK_EQ(gc_remove_stack(stack), 0);
}

TEST(stack_may_be_an_array_on_the_home_stack, .skip = MEMCHECK) {
    collect_on_local_array();
}

TEST(stack_may_be_an_array_on_another_fiber, .skip = MEMCHECK) {
    run_on_fiber(collect_on_local_array);
}

static long page_faults(void) {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt;
}

static void keep_list_across_yield(void) {
    struct link *volatile list = new_list(LIST_LENGTH);
    yield();
    check_list(list, LIST_LENGTH);
}

/* To read an unused page takes no memory, but it does take a fault. */
TEST(ten_thousand_fibers_cost_only_the_pages_they_used, .only = "blocks list") {
    static struct fiber *fibers[10000];
    size_t most_mappings = SIZE_MAX;
    FILE *limit = fopen("/proc/sys/vm/max_map_count", "r");
    CHECK(!limit || (fscanf(limit, "%zu", &most_mappings) == 1 && fclose(limit) == 0));
    if (most_mappings < 3 * COUNT_OF(fibers))
        skip_case("vm.max_map_count is too low for their guard pages");
    for (size_t i = 0; i < COUNT_OF(fibers); i++) {
        fibers[i] = new_fiber(keep_list_across_yield);
        CHECK(resume(fibers[i]));
    }
    long faults = page_faults();
    check_collection_frees_garbage();
    CHECK_LE(page_faults() - faults, COUNT_OF(fibers));
    CHECK_LE(resident_bytes(), COUNT_OF(fibers) * FIBER_STACK_BYTES / 16);
    for (size_t i = 0; i < COUNT_OF(fibers); i++) {
        CHECK(!resume(fibers[i]));
        free_fiber(fibers[i]);
    }
}

/* ---- Stacks that are not registered ---- */

static hidden object;

static void hold_object_for_ever(void) {
    void *volatile local = reveal(object);
    yield();
    KEEP(local);
}

TEST(removed_stack_is_no_root) {
    void *stack = calloc(1, FIBER_STACK_BYTES);
    CHECK_EQ(gc_add_stack(stack, FIBER_STACK_BYTES), 0);
    object = new_hidden(OBJECT_SIZE);
    CHECK(resume(fiber_on(stack, FIBER_STACK_BYTES, hold_object_for_ever)));
    collect();
    CHECK(is_intact(object, OBJECT_SIZE));
    CHECK_EQ(gc_remove_stack(stack), 0);
    CHECK_EQ(gc_remove_stack(stack), -1);
    collect();
    CHECK(is_reclaimed(object));
    free(stack);
}

static void *run_on_unregistered_stack(void *body) {
    void *stack = malloc(FIBER_STACK_BYTES);
    CHECK(!resume(fiber_on(stack, FIBER_STACK_BYTES, (void (*)(void))body)));
    free(stack);
    return NULL;
}

static void check_collection_is_refused(void) {
    capture_stderr();
    collect();
    CHECK_MESSAGE("gc_add_stack");
    CHECK(is_intact(object, OBJECT_SIZE));
}

TEST(collection_on_unregistered_stack_says_so_and_frees_nothing) {
    object = new_hidden(OBJECT_SIZE);
    run_on_unregistered_stack((void *)check_collection_is_refused);
    check_collection_frees_garbage();
}

TEST(thread_stopped_on_unregistered_stack_holds_back_the_collection) {
    object = new_hidden(OBJECT_SIZE);
    pthread_t thread = start_thread(run_on_unregistered_stack, (void *)wait_for_release);
    await(READY);
    check_collection_is_refused();
    reach(RELEASED);
    join_thread(thread);
    check_collection_frees_garbage();
}
