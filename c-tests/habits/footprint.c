/* Memory that holds no object, or that the program has never touched, is not resident. */
#include "../threads/workers.h"
#include "habits.h"

#include <sys/resource.h>

/* ---- Huge pages ---- */

static void check_untouched_objects_are_not_resident(void) {
    enum { COUNT = 128 };
    size_t before = resident_bytes();
    char **objects = gc_calloc(COUNT, sizeof *objects);
    for (size_t i = 0; i < COUNT; i++) {
        CHECK((objects[i] = gc_malloc_atomic(MIB)) != NULL);
        objects[i][0] = 1;
    }
    KEEP(objects);
    CHECK_LE(resident_bytes(), before + SLACK);
}

TEST(untouched_atomic_objects_get_no_huge_pages, .only = "blocks tracking") {
    check_untouched_objects_are_not_resident();
}

TEST(untouched_atomic_objects_get_no_huge_pages_beside_live_data, .only = "blocks") {
    hold(32 * MIB);
    check_untouched_objects_are_not_resident();
}

/* Whether the mapping that holds `address` has this flag, such as " hg" for MADV_HUGEPAGE. */
static bool mapping_has_flag(const void *address, const char *flag) {
    FILE *smaps = fopen("/proc/self/smaps", "r");
    CHECK(smaps != NULL);
    bool inside = false, found = false;
    for (char line[512]; fgets(line, sizeof line, smaps);) {
        uintptr_t start, end;
        if (sscanf(line, "%lx-%lx ", &start, &end) == 2)
            inside = (uintptr_t)address - start < end - start;
        else if (inside && strstr(line, "VmFlags:") == line)
            found = strstr(line, flag) != NULL;
    }
    fclose(smaps);
    return found;
}

TEST(huge_pages_can_be_switched_off, .only = "blocks", .options = "huge_pages=off") {
    hold(32 * MIB);
    CHECK(!mapping_has_flag(gc_malloc(SMALL), " hg"));
    CHECK(!mapping_has_flag(gc_malloc(16 * MIB), " hg"));
}

/* ---- Threads ---- */

enum { IDLE_THREADS = 64, SIZES = 30, SIZE_STEP = 32 };
static pthread_barrier_t barrier;

static void *hold_many_sizes(void *unused) {
    void *scanned[SIZES], *atomic[SIZES];
    for (size_t i = 0; i < SIZES; i++) {
        scanned[i] = new_stamped((i + 1) * SIZE_STEP);
        atomic[i] = stamp(gc_malloc_atomic((i + 1) * SIZE_STEP), (i + 1) * SIZE_STEP);
    }
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < SIZES; i++) {
        CHECK(is_intact(hide(scanned[i]), (i + 1) * SIZE_STEP));
        CHECK(is_intact(hide(atomic[i]), (i + 1) * SIZE_STEP));
    }
    return unused;
}

/* The objects add up to 2 MiB. */
TEST(idle_threads_with_objects_of_many_sizes_cost_little, .only = "blocks") {
    size_t before = resident_bytes();
    pthread_t threads[IDLE_THREADS];
    CHECK_EQ(pthread_barrier_init(&barrier, NULL, IDLE_THREADS + 1), 0);
    for (size_t i = 0; i < IDLE_THREADS; i++)
        threads[i] = start_thread(hold_many_sizes, NULL);
    pthread_barrier_wait(&barrier);
    CHECK_LE(resident_bytes(), before + 4 * MIB + SLACK);
    collect();
    pthread_barrier_wait(&barrier);
    for (size_t i = 0; i < IDLE_THREADS; i++)
        join_thread(threads[i]);
}

static void *allocate_once(void *unused) {
    litter(SMALL);
    return unused;
}

static long page_faults_of_short_threads(size_t count) {
    struct rusage before, after;
    CHECK_EQ(getrusage(RUSAGE_SELF, &before), 0);
    while (count--)
        join_thread(start_thread(allocate_once, NULL));
    CHECK_EQ(getrusage(RUSAGE_SELF, &after), 0);
    return after.ru_minflt - before.ru_minflt;
}

/* A record that was mapped anew would cost each thread a page fault or more. */
TEST(short_threads_reuse_their_records, .only = "blocks") {
    enum { THREADS = 1000 };
    page_faults_of_short_threads(10);
    CHECK_LE(page_faults_of_short_threads(THREADS), THREADS / 2);
}

/* ---- Sparse blocks ---- */

#define PHASE_BYTES (4 * MIB)
/* So far apart that most blocks have a survivor, and most pages have none. */
#define SURVIVOR_SPACING (32 * KIB)

static const size_t phase_sizes[] = {48, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384};

static struct survivor {
    void *object;
    size_t size;
} survivors[COUNT_OF(phase_sizes) * (PHASE_BYTES / SURVIVOR_SPACING + 1)];
static size_t survivor_count;

/* Has many objects of one size alive at once, and then only a few of them. */
static NOINLINE void run_phase(size_t size) {
    size_t count = PHASE_BYTES / size;
    void **objects = gc_calloc(count, sizeof *objects);
    for (size_t i = 0; i < count; i++)
        objects[i] = memset(gc_malloc(size), 0xff, size);
    for (size_t i = 0; i < count; i += SURVIVOR_SPACING / size + 1)
        survivors[survivor_count++] = (struct survivor){stamp(objects[i], size), size};
    KEEP(memset(objects, 0, count * sizeof *objects));
}

static void run_phases(void) {
    for (size_t i = 0; i < COUNT_OF(phase_sizes); i++)
        run_phase(phase_sizes[i]);
    scrub();
}

/* Fills the holes again, which must be zeroed and leave their neighbours alone. */
static void check_holes_are_usable(void) {
    static const char zeros[KIB];
    for (size_t i = 0; i < COUNT_OF(phase_sizes); i++) {
        size_t size = phase_sizes[i];
        for (size_t bytes = 0; bytes < PHASE_BYTES / 4; bytes += size) {
            void *object = gc_malloc(size);
            KEEP(object);
            CHECK(memcmp(object, zeros, size) == 0);
            KEEP(memset(object, 0xff, size));
        }
    }
    for (size_t i = 0; i < survivor_count; i++)
        CHECK(is_intact(hide(survivors[i].object), survivors[i].size));
}

TEST(empty_pages_of_sparse_blocks_go_back_as_the_heap_grows, .only = "blocks") {
    size_t before = resident_bytes();
    run_phases();
    CHECK_LE(peak_resident_bytes(), before + COUNT_OF(phase_sizes) * PHASE_BYTES / 2);
    check_holes_are_usable();
}

TEST(trim_returns_the_empty_pages_of_sparse_blocks, .only = "blocks tracking") {
    size_t before = resident_bytes();
    gc_disable();
    run_phases();
    gc_enable();
    gc_trim();
    CHECK_LE(resident_bytes(), before + survivor_count * 4 * KIB + SLACK);
    check_holes_are_usable();
}
