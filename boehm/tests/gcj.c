/* Objects whose first word points to a type, which holds their mark descriptor. */
#include "support.h"

#include <gc/gc_gcj.h>
#include <stdatomic.h>

struct type {
    const char *name;
    GC_word descriptor;
};

struct instance {
    struct type *type;
    void *first, *second;
};

enum { PROC_INDEX = GC_GCJ_RESERVED_MARK_PROC_INDEX, DEBUG_ENV = 1, TYPE_ENV = 5 };

#define WORD_BIT_OF(field) ((GC_word)1 << (63 - offsetof(struct instance, field) / sizeof(void *)))

static struct type leaf = {"leaf", GC_DS_LENGTH};
static struct type by_length = {"length", offsetof(struct instance, second) | GC_DS_LENGTH};
static struct type by_bitmap = {"bitmap", WORD_BIT_OF(first) | GC_DS_BITMAP};
static struct type by_proc = {"procedure", GC_MAKE_PROC(PROC_INDEX, TYPE_ENV)};

static atomic_uint environments_seen; /* one bit for each */

/* A free cell is zero after its first word, so there is nothing to follow in one. */
static struct GC_ms_entry *mark_first(GC_word *base, struct GC_ms_entry *top,
                                      struct GC_ms_entry *limit, GC_word env) {
    environments_seen |= 1u << env;
    struct instance *instance = env == DEBUG_ENV ? GC_USR_PTR_FROM_BASE(base) : base;
    return GC_MARK_AND_PUSH(instance->first, top, limit, &instance->first);
}

static void init_gcj(void) {
    GC_init_gcj_malloc(PROC_INDEX, (void *)mark_first);
}

static void *new_plain(size_t size, void *type) {
    return GC_gcj_malloc(size, type);
}

static void *new_debug(size_t size, void *type) {
    return GC_debug_gcj_malloc(size, type, GC_EXTRAS);
}

static struct instance *volatile instances[BATCH];

static void store_in_first(size_t index, void *object) {
    instances[index]->first = object;
}

static void store_in_second(size_t index, void *object) {
    instances[index]->second = object;
}

static void check_only_first_is_traced(void *(*allocate)(size_t, void *), size_t size,
                                       struct type *type) {
    for (size_t i = 0; i < BATCH; i++)
        instances[i] = allocate(size, type);
    hand_out_batch(store_in_first);
    CHECK_ALL_STAY();
    hand_out_batch(store_in_second);
    CHECK_MOST_GO();
    for (size_t i = 0; i < BATCH; i++)
        CHECK(instances[i]->type == type && has_stamp(instances[i]->first, OBJECT_BYTES));
}

TEST(new_object_is_zero_after_its_type) {
    void *(*const allocators[])(size_t, void *) = {new_plain, GC_gcj_malloc_ignore_off_page,
                                                   new_debug};
    static const size_t sizes[] = {16, 24, 200, 3000, 100 * KIB};
    init_gcj();
    for (size_t round = 0; round < 3; round++) {
        for (size_t a = 0; a < COUNT_OF(allocators); a++) {
            for (size_t s = 0; s < COUNT_OF(sizes); s++) {
                void **object = allocators[a](sizes[s], &leaf);
                size_t rest = sizes[s] - sizeof(void *);
                CHECK(object[0] == &leaf && is_zeroed(object + 1, rest));
                memset(object + 1, 0xa5, rest);
            }
        }
        collect();
    }
}

TEST(length_descriptor_limits_the_scan) {
    init_gcj();
    check_only_first_is_traced(new_plain, sizeof(struct instance), &by_length);
}

TEST(bitmap_descriptor_picks_the_fields) {
    init_gcj();
    check_only_first_is_traced(new_plain, sizeof(struct instance), &by_bitmap);
}

TEST(procedure_descriptor_passes_its_own_environment) {
    init_gcj();
    check_only_first_is_traced(new_plain, sizeof(struct instance), &by_proc);
    CHECK_EQ(environments_seen, 1u << TYPE_ENV);
}

TEST(large_object_follows_its_descriptor) {
    init_gcj();
    check_only_first_is_traced(GC_gcj_malloc_ignore_off_page, 40 * KIB, &by_bitmap);
}

TEST(debug_object_is_marked_by_the_procedure_whatever_its_type) {
    init_gcj();
    check_only_first_is_traced(new_debug, sizeof(struct instance), &leaf);
    CHECK_EQ(environments_seen, 1u << DEBUG_ENV);
}

TEST(empty_descriptor_keeps_nothing_alive) {
    init_gcj();
    for (size_t i = 0; i < BATCH; i++)
        instances[i] = new_plain(sizeof(struct instance), &leaf);
    hand_out_batch(store_in_first);
    CHECK_MOST_GO();
}

static void make_instance(size_t index) {
    instances[index] = watch(new_plain(sizeof(struct instance), &by_bitmap));
}

TEST(object_goes_when_it_is_unreachable) {
    init_gcj();
    repeat_for_batch(make_instance);
    CHECK_ALL_STAY();
    for (size_t i = 0; i < BATCH; i++)
        instances[i] = NULL;
    CHECK_MOST_GO();
}

TEST(list_survives_the_collections_that_building_it_starts) {
    init_gcj();
    size_t length = scaled(200000, 200);
    struct instance *head = NULL;
    for (size_t i = 0; i < length; i++) {
        struct instance *node = new_plain(sizeof *node, i % 2 ? &by_bitmap : &by_length);
        node->first = head;
        node->second = (void *)i;
        head = node;
        KEEP(new_plain(100, &leaf));
    }
    collect();
    for (; head; head = head->first)
        CHECK_EQ(head->second, --length);
    CHECK_EQ(length, 0);
}

TEST(variables_name_the_kinds_of_the_objects) {
    init_gcj();
    CHECK(GC_gcj_kind != GC_gcj_debug_kind && GC_gcj_kind != GC_I_NORMAL);
    CHECK_EQ(GC_get_kind_and_size(new_plain(32, &leaf), NULL), GC_gcj_kind);
    CHECK_EQ(GC_get_kind_and_size(GC_gcj_malloc_ignore_off_page(MIB, &leaf), NULL), GC_gcj_kind);
    CHECK_EQ(GC_get_kind_and_size(GC_base(new_debug(32, &leaf)), NULL), GC_gcj_debug_kind);
}

static size_t refused_bytes;

static void *note_refusal(size_t size) {
    refused_bytes = size;
    return NULL;
}

TEST(lack_of_memory_goes_to_the_handler) {
    init_gcj();
    GC_set_max_heap_size(32 * MIB);
    GC_set_warn_proc(GC_ignore_warn_proc);
    GC_set_oom_fn(note_refusal);
    CHECK(GC_gcj_malloc(64 * MIB, &leaf) == NULL);
    CHECK_EQ(refused_bytes, 64 * MIB);
    CHECK(GC_gcj_malloc_ignore_off_page(65 * MIB, &leaf) == NULL);
    CHECK_EQ(refused_bytes, 65 * MIB);
}
