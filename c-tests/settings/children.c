/* A child that no pthread_atfork handler announces still has a heap of its own. */
#include "../threads/workers.h"
#include "../tracking/scene.h"
#include "sandbox.h"

#include <sched.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum { CYCLES = 3, LIST_LENGTH = 200000, CHILDREN = 8 };

static struct scene *volatile scene;
static struct link *volatile list;

static void run_in_clone(int flags, void (*body)(void)) {
    int status;
    pid_t child = syscall(SYS_clone, flags | SIGCHLD, 0, 0, 0, 0);
    if (child == 0) {
        body();
        _exit(EXIT_SUCCESS);
    }
    CHECK(child > 0);
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

static void carry_on(void) {
    run_cycles(1);
    check_scene(scene);
    play(scene, CYCLES);
}

static void carry_on_and_end(void) {
    accept_full_collections();
    carry_on();
    gc_end();
}

static void start_scene(void) {
    scene = new_scene(small_holders);
    play(scene, CYCLES);
    write_tokens(scene);
}

static void check_list_and_end(void) {
    collect();
    make_garbage(LIST_LENGTH, 32);
    check_list(list, LIST_LENGTH);
    gc_end();
}

/* Some of the children are made while the helpers mark, and none has the helpers. */
TEST(child_does_without_the_helpers, .only = WITH_AND_WITHOUT_VERIFY, .options = "markers=3",
     .no_region = true) {
    begin_in_mode(CONCURRENT);
    list = new_list(LIST_LENGTH);
    for (int i = 0; i < CHILDREN; i++) {
        for (uint64_t paused = gc_stat(GC_STAT_PAUSE_TOTAL_NS);
             paused == gc_stat(GC_STAT_PAUSE_TOTAL_NS);)
            KEEP(gc_malloc_atomic(KIB));
        run_in_clone(0, check_list_and_end);
    }
    check_list_and_end();
}

static void clone_with_the_same_id(void) {
    CHECK_EQ(getpid(), 1);
    begin_in_mode(MINOR);
    start_scene();
    run_in_clone(CLONE_NEWPID, carry_on_and_end);
    carry_on();
    gc_end();
}

TEST(child_with_its_parents_id_leaves_the_write_record_alone, .only = WITH_AND_WITHOUT_VERIFY,
     .no_region = true) {
    if (unshare(CLONE_NEWPID) != 0)
        skip_case("only root can make a PID namespace");
    CHECK_EQ(run_in_child(clone_with_the_same_id), 0);
}

TEST(children_are_known_by_their_ids_on_an_older_kernel, .only = "tracking", .no_region = true) {
    refuse_with_argument(SYS_madvise, 2, MADV_WIPEONFORK, EINVAL);
    set_options("markers=2");
    gc_begin();
    start_scene();
    run_in_clone(0, carry_on_and_end);
    CHECK_EQ(run_in_child(carry_on_and_end), 0);
    carry_on_and_end();
}

static void *hold_object(void *unused) {
    hold_object_during(wait_for_release);
    return unused;
}

static void *collect_twice(void *unused) {
    check_collection_frees_garbage();
    check_collection_frees_garbage();
    return unused;
}

static void collect_in_new_thread(void) {
    join_plain_thread(start_plain_thread(collect_twice, NULL));
}

static void let_new_thread_come_first(void) {
    void *volatile object = list;
    list = NULL;
    collect_in_new_thread();
    check_list(object, LIST_LENGTH);
    gc_end();
}

/* That thread can't know which of the parent's threads has been copied. */
TEST(new_thread_of_the_child_may_be_first_to_use_the_heap, .only = "blocks list") {
    list = new_list(LIST_LENGTH);
    pthread_t thread = start_thread(hold_object, NULL);
    await(READY);
    run_in_clone(0, let_new_thread_come_first);
    collect_and_release();
    join_thread(thread);
}

static void wait_under_the_lock(void *object) {
    (void)object;
    wait_for_release();
}

static void *free_slowly(void *unused) {
    gc_free(gc_malloc_typed(gc_register_type("slow", NULL, wait_under_the_lock, 0), 8));
    return unused;
}

static void check_heap_is_refused(void) {
    capture_stderr();
    CHECK_FAILS(gc_malloc(MIB), NULL, EINVAL);
    CHECK_MESSAGE("gc_malloc", "another thread", "use fork");
    capture_stderr();
    gc_end();
    CHECK_MESSAGE("gc_end");
}

TEST(child_made_while_the_heap_was_locked_gets_errors_and_does_not_hang, .only = "blocks list") {
    pthread_t thread = start_thread(free_slowly, NULL);
    await(READY);
    run_in_clone(0, check_heap_is_refused);
    reach(RELEASED);
    join_thread(thread);
}
