/* Marking finishes on shapes that are very deep or very wide, with or without memory to spare. */
#include "test.h"

struct node {
    struct node *next;
    size_t index;
};

static void *volatile root;

/* A collection at every allocation would never end here, so stress is spread over the work. The
 * size is cut only under a checker, or where stress and verify multiply each other's cost. */
static size_t workload(size_t full) {
    enum { STRESS_COLLECTIONS = 8 };
    size_t count = under(CHECKERS) ? full / 500 : under(STRESS) && under(VERIFY) ? full / 20 : full;
    if (under(STRESS)) {
        char option[32];
        snprintf(option, sizeof option, "stress=%zu", count / STRESS_COLLECTIONS);
        set_options(option);
    }
    return count;
}

static struct node *new_node(struct node *next, size_t index) {
    struct node *node = gc_malloc(sizeof *node);
    CHECK(node != NULL);
    *node = (struct node){next, index};
    return node;
}

static NOINLINE void build_list(size_t length) {
    for (size_t i = 0; i < length; i++)
        root = new_node(root, i);
}

static NOINLINE void check_list(size_t length) {
    for (struct node *node = root; node; node = node->next)
        CHECK_EQ(node->index, --length);
    CHECK_EQ(length, 0);
}

static void check_live_then_drop(size_t count, void (*check)(size_t), size_t length) {
    CHECK_EQ(count_live(), count);
    check(length);
    root = NULL;
    CHECK_EQ(count_live(), 0);
}

TEST(list_of_ten_million_nodes_survives) {
    size_t length = workload(10000000);
    build_list(length);
    check_live_then_drop(length, check_list, length);
}

static NOINLINE void build_array(size_t length) {
    struct node **array = root = gc_calloc(length, sizeof *array);
    for (size_t i = 0; i < length; i++)
        array[i] = new_node(NULL, i);
}

static NOINLINE void check_array(size_t length) {
    struct node **array = root;
    for (size_t i = 0; i < length; i++)
        CHECK_EQ(array[i]->index, i);
}

TEST(array_of_ten_million_pointers_survives) {
    size_t length = workload(10000000);
    build_array(length);
    check_live_then_drop(length + 1, check_array, length);
}

/* A comb has teeth on both sides of its spine. Whichever field a marker follows first, it leaves
 * a tooth on the worklist at each step, and each tooth has a child that only a scan finds. */
struct comb {
    struct node *left;
    struct comb *next;
    struct node *right;
};
enum { OBJECTS_PER_STEP = 5 };

static void trace_comb(void *object, gc_visitor *visitor) {
    struct comb *comb = object;
    gc_visit(visitor, comb->left);
    gc_visit(visitor, comb->next);
    gc_visit(visitor, comb->right);
}

static NOINLINE void build_comb(size_t length) {
    gc_type type = gc_register_type("comb", trace_comb, NULL, GC_TYPE_SELF_CONTAINED);
    for (size_t i = 0; i < length; i++) {
        struct comb *comb = i % 2 ? gc_malloc(sizeof *comb) : gc_malloc_typed(type, sizeof *comb);
        *comb = (struct comb){new_node(new_node(NULL, i), i), root, new_node(new_node(NULL, i), i)};
        root = comb;
    }
}

static NOINLINE void check_comb(size_t length) {
    for (struct comb *comb = root; comb; comb = comb->next) {
        CHECK_EQ(comb->left->next->index, --length);
        CHECK_EQ(comb->right->next->index, length);
    }
    CHECK_EQ(length, 0);
}

/* No collection runs before the limit is set, so the worklist still has its first size. */
static void check_comb_survives_without_memory(void) {
    size_t length = workload(300000);
    gc_disable();
    build_comb(length);
    make_garbage(1000, sizeof(struct node));
    limit_address_space(0);
    check_live_then_drop(OBJECTS_PER_STEP * length, check_comb, length);
}

TEST(marking_finishes_when_the_worklist_cannot_grow, .skip = CHECKERS) {
    check_comb_survives_without_memory();
}

TEST(marking_finishes_when_markers_cannot_start, .skip = CHECKERS, .options = "markers=3") {
    check_comb_survives_without_memory();
}

static double seconds_to_collect_list(size_t length) {
    root = NULL;
    build_list(length);
    /* Page faults and a busy host can only add to the time. */
    double least = 0;
    for (int i = 0; i < 4; i++) {
        double start = cpu_seconds();
        collect();
        double seconds = cpu_seconds() - start;
        least = i == 0 || seconds < least ? seconds : least;
    }
    return least;
}

/* Linear marking gives a ratio near 10, and quadratic marking one near 100. */
TEST(marking_time_is_linear_in_the_live_heap, .only = "blocks list", .options = "markers=1") {
    double small = seconds_to_collect_list(200000), large = seconds_to_collect_list(2000000);
    if (large > 50 * small)
        FAIL("ten times the objects took %.0f times as long", large / small);
}
