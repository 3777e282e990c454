/* Custom kinds, mark procedures, typed descriptors and lists of objects. */
#include "support.h"

static void **volatile holders[BATCH];
static void **(*new_holder)(void);
static size_t field;

static void store_in_field(size_t index, void *object) {
    holders[index] = new_holder();
    holders[index][field] = object;
}

/* Whether word `index` of the objects from `allocate` keeps what it points at. */
static bool is_traced(void **(*allocate)(void), size_t index) {
    new_holder = allocate, field = index;
    hand_out_batch(store_in_field);
    size_t survivors = count_survivors();
    CHECK(survivors == BATCH || survivors <= BATCH - MOST);
    return survivors == BATCH;
}

enum { WORDS = 6, LONG_WORDS = 150 };
static int kind;
static GC_descr descriptor;

static void **new_of_kind(void) {
    return GC_generic_malloc(WORDS * sizeof(void *), kind);
}

static void use_kind(GC_word template, int add_size) {
    kind = (int)GC_new_kind(GC_new_free_list(), template, add_size, 1);
}

static GC_word bitmap_for(size_t word) {
    return (GC_word)1 << (GC_WORDSZ - 1 - word) | GC_DS_BITMAP;
}

TEST(built_in_kinds_have_their_numbers) {
    kind = GC_I_NORMAL;
    CHECK(is_traced(new_of_kind, 1));
    kind = GC_I_PTRFREE;
    CHECK(!is_traced(new_of_kind, 1));
    size_t size;
    void *object = GC_malloc_kind(100, GC_I_PTRFREE);
    CHECK_EQ(GC_get_kind_and_size(object, &size), GC_I_PTRFREE);
    CHECK_EQ(size, GC_size(object));
    CHECK_EQ(GC_get_kind_and_size(GC_malloc(8), NULL), GC_I_NORMAL);
}

TEST(length_descriptor_scans_a_prefix) {
    use_kind(2 * sizeof(void *) | GC_DS_LENGTH, 0);
    CHECK(is_traced(new_of_kind, 1) && !is_traced(new_of_kind, 2));
    CHECK_EQ(GC_get_kind_and_size(new_of_kind(), NULL), kind);
}

TEST(length_descriptor_may_add_the_size) {
    use_kind(GC_DS_LENGTH, 1);
    CHECK(is_traced(new_of_kind, WORDS - 1));
}

TEST(bitmap_descriptor_scans_its_words) {
    use_kind(bitmap_for(1) | bitmap_for(4), 0);
    for (size_t i = 0; i < WORDS; i++)
        CHECK_EQ(is_traced(new_of_kind, i), i == 1 || i == 4);
}

static void **new_with_own_descriptor(void) {
    void **object = new_of_kind();
    object[1] = (void *)bitmap_for(3);
    return object;
}

TEST(descriptor_may_be_in_the_object) {
    use_kind(sizeof(void *) | GC_DS_PER_OBJECT, 0);
    CHECK(is_traced(new_with_own_descriptor, 3) && !is_traced(new_with_own_descriptor, 2));
}

static void **new_with_last_descriptor(void) {
    void **object = new_of_kind();
    object[GC_size(object) / sizeof(void *) - 1] = (void *)bitmap_for(3);
    return object;
}

TEST(descriptor_may_be_in_the_last_word) {
    use_kind(-sizeof(void *) | GC_DS_PER_OBJECT, 1);
    CHECK(is_traced(new_with_last_descriptor, 3) && !is_traced(new_with_last_descriptor, 2));
}

static void **new_with_class(void) {
    static GC_word class[2];
    class[1] = bitmap_for(2);
    void **object = new_of_kind();
    object[0] = class;
    return object;
}

TEST(descriptor_may_be_in_the_class_of_the_object) {
    use_kind((GC_word)(-(GC_signed_word)sizeof(GC_word) - GC_INDIR_PER_OBJ_BIAS) | GC_DS_PER_OBJECT,
             0);
    CHECK(is_traced(new_with_class, 2) && !is_traced(new_with_class, 3));
}

static struct GC_ms_entry *mark_one_word(GC_word *object, struct GC_ms_entry *top,
                                         struct GC_ms_entry *limit, GC_word index) {
    return GC_MARK_AND_PUSH((void *)object[index], top, limit, (void **)&object[index]);
}

TEST(mark_procedure_gets_its_environment) {
    use_kind(GC_MAKE_PROC(GC_new_proc(mark_one_word), 3), 0);
    CHECK(is_traced(new_of_kind, 3) && !is_traced(new_of_kind, 2));
}

static void **side_buffer;

static struct GC_ms_entry *mark_side_buffer(GC_word *object, struct GC_ms_entry *top,
                                            struct GC_ms_entry *limit, GC_word environment) {
    (void)object, (void)environment;
    for (size_t i = 0; i < BATCH; i++)
        top = GC_MARK_AND_PUSH(side_buffer[i], top, limit, NULL);
    return top;
}

static void store_in_side_buffer(size_t index, void *object) {
    side_buffer[index] = object;
}

TEST(mark_procedure_of_an_old_object_may_read_outside_the_heap) {
    side_buffer = calloc(BATCH, sizeof(void *));
    use_kind(GC_MAKE_PROC(GC_new_proc(mark_side_buffer), 0), 0);
    holders[0] = new_of_kind();
    collect();
    churn(scaled(10 * MIB, 5 * KIB));
    hand_out_batch(store_in_side_buffer);
    churn(scaled(40 * MIB, 20 * KIB));
    CHECK_ALL_STAY();
}

TEST(mark_procedure_of_a_typed_object_may_read_outside_the_heap) {
    side_buffer = calloc(BATCH, sizeof(void *));
    /* libgc sets its typed objects up in this call. */
    GC_make_descriptor(&(GC_word){1}, 1);
    holders[0] = GC_malloc_explicitly_typed(16, GC_MAKE_PROC(GC_new_proc(mark_side_buffer), 0));
    collect();
    churn(scaled(10 * MIB, 5 * KIB));
    hand_out_batch(store_in_side_buffer);
    churn(scaled(40 * MIB, 20 * KIB));
    CHECK_ALL_STAY();
}

static struct GC_ms_entry *mark_alone(GC_word *object, struct GC_ms_entry *top,
                                      struct GC_ms_entry *limit, GC_word environment) {
    static _Atomic int inside;
    CHECK_EQ(++inside, 1);
    top = mark_one_word(object, top, limit, environment);
    inside--;
    return top;
}

TEST(mark_procedures_of_a_program_without_threads_never_overlap, .only = "blocks") {
    enum { OBJECTS = 200000 };
    use_kind(GC_MAKE_PROC(GC_new_proc(mark_alone), 1), 0);
    holders[0] = GC_malloc(OBJECTS * sizeof(void *));
    for (size_t i = 0; i < OBJECTS; i++)
        holders[0][i] = new_of_kind();
    for (int i = 0; i < 10; i++)
        collect();
}

static void describe(size_t words, size_t first, size_t second) {
    GC_word bitmap[LONG_WORDS / GC_WORDSZ + 1] = {0};
    GC_set_bit(bitmap, first);
    GC_set_bit(bitmap, second);
    descriptor = GC_make_descriptor(bitmap, words);
}

static void **new_typed(void) {
    void **object = GC_malloc_explicitly_typed(LONG_WORDS * sizeof(void *), descriptor);
    CHECK(is_zeroed(object, LONG_WORDS * sizeof(void *)));
    return object;
}

TEST(typed_object_is_scanned_by_its_descriptor) {
    describe(WORDS, 0, 2);
    for (size_t i = 0; i < WORDS + 1; i++)
        CHECK_EQ(is_traced(new_typed, i), i == 0 || i == 2);
}

TEST(descriptor_may_be_longer_than_a_word) {
    describe(LONG_WORDS, 62, LONG_WORDS - 1);
    CHECK(is_traced(new_typed, 62) && is_traced(new_typed, LONG_WORDS - 1));
    CHECK(!is_traced(new_typed, 63) && !is_traced(new_typed, 0));
}

static void **new_typed_array(void) {
    return GC_calloc_explicitly_typed(70, WORDS * sizeof(void *), descriptor);
}

TEST(typed_array_repeats_its_descriptor) {
    describe(WORDS, 1, 3);
    CHECK(is_traced(new_typed_array, 1) && is_traced(new_typed_array, 69 * WORDS + 3));
    CHECK(!is_traced(new_typed_array, 30 * WORDS + 2));
}

static void take_from_list(size_t index) {
    static void *list;
    if (!list)
        list = GC_malloc_many(OBJECT_BYTES);
    void **object = list;
    list = GC_NEXT(object);
    CHECK(GC_base((char *)object + OBJECT_BYTES) == object);
    CHECK(is_zeroed(object + 1, OBJECT_BYTES - sizeof(void *)));
    holders[index] = watch(stamp(object, OBJECT_BYTES));
    if (index % 10 == 0)
        collect();
}

TEST(objects_of_a_list_are_ordinary_objects) {
    repeat_for_batch(take_from_list);
    CHECK_ALL_STAY();
    for (size_t i = 0; i < BATCH; i++) {
        CHECK(has_stamp(holders[i], OBJECT_BYTES));
        holders[i] = NULL;
    }
    CHECK_MOST_GO();
}

/* Each round leaves holes of many lengths, from which the next one's lists are made. */
TEST(lists_from_blocks_with_holes_hold_only_new_objects) {
    size_t count = scaled(20000, 200);
    void **kept = GC_MALLOC(count * sizeof *kept);
    struct rng rng = rng_new(1);
    for (int round = 0; round < 4; round++) {
        for (size_t made = 0; made < 4 * count;) {
            for (void **list = GC_malloc_many(OBJECT_BYTES), **object; (object = list); made++) {
                list = GC_NEXT(object);
                CHECK(GC_base(object) == object);
                CHECK(is_zeroed(object + 1, OBJECT_BYTES - sizeof(void *)));
                kept[rng_below(&rng, count)] = stamp(object, OBJECT_BYTES);
            }
        }
        collect();
        for (size_t i = 0; i < count; i++)
            CHECK(!kept[i] || has_stamp(kept[i], OBJECT_BYTES));
    }
}

TEST(list_of_large_objects_is_not_empty) {
    void *list = GC_malloc_many(100 * KIB);
    CHECK(list != NULL && GC_size(list) >= 100 * KIB);
}

TEST(inline_free_lists_survive_collections, .no_region = true) {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    static void *free_lists[GC_TINY_FREELISTS];
    void **list = NULL;
    size_t length = scaled(500000, 500);
    for (size_t i = 0; i < length; i++) {
        void **pair;
        GC_CONS(pair, i, list, free_lists);
        list = pair;
    }
    collect();
    for (; list; list = list[1])
        CHECK_EQ(list[0], --length);
    CHECK_EQ(length, 0);
}
