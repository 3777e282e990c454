/* A snapshot shows what the roots of libgc's own interface keep alive. A libgc program has no call
 * for one, so these cases ask with `profile_signal`. */
#include "support.h"

#include <gc/gc_disclaim.h>
#include <signal.h>
#include <unistd.h>

/* The real libgc has no snapshots, and runs only under the configuration "blocks". */
#define SNAPSHOT_TEST(name) TEST(name, .only = "list verify tracking", .no_region = true)

static char directory[] = "/tmp/tidemark-snapshot-XXXXXX";

/* The files go to the directory in which the collector starts. No collection comes, so a batch is
 * in the heap whether or not anything holds it. */
static void start_collector(void) {
    CHECK(mkdtemp(directory) && chdir(directory) == 0);
    set_options("profile_signal=usr2");
    GC_INIT();
    GC_disable();
}

static size_t read_node_count(FILE *snapshot) {
    static const char field[] = "\"node_count\":";
    char head[4 * KIB] = {0};
    CHECK(fread(head, 1, sizeof head - 1, snapshot) > 0);
    CHECK_CONTAINS(head, field);
    return strtoul(strstr(head, field) + strlen(field), NULL, 10);
}

/* A snapshot has a node for each reachable object, and a few for the roots. */
static size_t count_nodes_of_snapshot(void) {
    char profile[32], snapshot[64];
    snprintf(profile, sizeof profile, "tidemark-%d.pprof", getpid());
    snprintf(snapshot, sizeof snapshot, "%s.heapsnapshot", profile);

    scrub();
    CHECK_EQ(raise(SIGUSR2), 0);
    /* The snapshot is written last, and gets its name once it is complete. */
    FILE *file;
    while (!(file = fopen(snapshot, "r")))
        usleep(1000);
    CHECK(unlink(profile) == 0 && unlink(snapshot) == 0 && rmdir(directory) == 0);
    size_t nodes = read_node_count(file);
    fclose(file);
    return nodes;
}

/* ---- Toggle references ---- */

static bool strong;

static GC_ToggleRefStatus answer(void *object) {
    (void)object;
    return strong ? GC_TOGGLE_REF_STRONG : GC_TOGGLE_REF_WEAK;
}

static void add_toggle(size_t index, void *object) {
    (void)index;
    CHECK_EQ(GC_toggleref_add(object, strong), GC_SUCCESS);
}

static size_t count_nodes_with_toggles(bool are_strong) {
    start_collector();
    strong = are_strong;
    GC_set_toggleref_func(answer);
    hand_out_batch(add_toggle);
    return count_nodes_of_snapshot();
}

SNAPSHOT_TEST(snapshot_has_the_objects_of_strong_toggle_references) {
    CHECK_GE(count_nodes_with_toggles(true), BATCH);
}

SNAPSHOT_TEST(snapshot_lacks_the_objects_of_weak_toggle_references) {
    CHECK_LE(count_nodes_with_toggles(false), BATCH / 2);
}

/* ---- Kinds with a disclaim procedure ---- */

static int kind;

static int let_go(void *object) {
    (void)object;
    return 0;
}

static void give_unreachable_parent(size_t index, void *object) {
    (void)index;
    void **parent = GC_generic_malloc(sizeof *parent, kind);
    CHECK(parent != NULL);
    *parent = object;
    KEEP(parent);
}

static size_t count_nodes_with_parents(bool mark_from_all) {
    start_collector();
    kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    GC_register_disclaim_proc(kind, let_go, mark_from_all);
    hand_out_batch(give_unreachable_parent);
    return count_nodes_of_snapshot();
}

SNAPSHOT_TEST(snapshot_has_the_children_that_mark_from_all_keeps) {
    CHECK_GE(count_nodes_with_parents(true), BATCH);
}

SNAPSHOT_TEST(snapshot_lacks_those_children_without_mark_from_all) {
    CHECK_LE(count_nodes_with_parents(false), BATCH / 2);
}

static void *volatile parents[BATCH];

static void give_held_parent(size_t index, void *object) {
    void **parent = parents[index] = GC_generic_malloc(sizeof *parent, kind);
    *parent = object;
    KEEP(parent);
}

SNAPSHOT_TEST(snapshot_has_the_children_of_parents_that_have_survived_a_collection) {
    start_collector();
    kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    GC_register_disclaim_proc(kind, let_go, true);
    hand_out_batch(give_held_parent);
    GC_enable();
    collect();
    GC_disable();
    for (size_t i = 0; i < BATCH; i++)
        parents[i] = NULL;
    CHECK_GE(count_nodes_of_snapshot(), BATCH);
}
