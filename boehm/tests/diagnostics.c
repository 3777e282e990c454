/* Output, dumps, handlers, sizes and counts, and the environment variables that go with them. */
#include "support.h"

#include <setjmp.h>
#include <sys/mman.h>
#include <unistd.h>

/* libgc exports these, and no installed header declares them. */
void GC_printf(const char *format, ...);
void GC_log_printf(const char *format, ...);
void GC_incr_bytes_allocd(size_t bytes);
void GC_incr_bytes_freed(size_t bytes);
extern GC_abort_func GC_on_abort;

static const char *text_of(int file) {
    static char text[64 * KIB];
    ssize_t length = pread(file, text, sizeof text - 1, 0);
    CHECK_GE(length, 0);
    text[length] = '\0';
    return text;
}

/* Call this before the collector starts. */
static int new_log_file(void) {
    int file = memfd_create("log", 0);
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    setenv("GC_LOG_FILE", path, 1);
    return file;
}

TEST(log_takes_any_arguments_and_goes_to_the_descriptor_given) {
    int file = memfd_create("log", 0);
    GC_set_log_fd(file);
    GC_log_printf("%d %d %d %d %d %d %s %.1f %.1f", 1, 2, 3, 4, 5, 6, "seven", 8.5, 9.5);
    CHECK_CONTAINS(text_of(file), "1 2 3 4 5 6 seven 8.5 9.5");
}

TEST(statistics_and_output_go_to_the_log_file, .no_region = true) {
    int file = new_log_file();
    setenv("GC_PRINT_STATS", "1", 1);
    GC_INIT();
    size_t before = strlen(text_of(file));
    GC_gcollect();
    CHECK_GE(strlen(text_of(file)), before + 1);
    GC_printf("%s %d\n", "answer", 42);
    CHECK_CONTAINS(text_of(file), "answer 42\n");
}

static void do_nothing(void *object, void *data) {
    (void)object, (void)data;
}

TEST(dumps_name_what_they_are_about, .no_region = true) {
    int file = new_log_file();
    GC_INIT();
    void *object = GC_malloc(40);
    GC_register_finalizer(object, do_nothing, NULL, NULL, NULL);
    char address[32];
    snprintf(address, sizeof address, "%p", object);
    GC_dump_finalization();
    CHECK_CONTAINS(text_of(file), address);
    GC_dump_named("landmark");
    CHECK_CONTAINS(text_of(file), "landmark");
    void (*const dumps[])(void) = {GC_dump, GC_dump_regions};
    for (size_t i = 0; i < COUNT_OF(dumps); i++) {
        size_t before = strlen(text_of(file));
        dumps[i]();
        CHECK_GE(strlen(text_of(file)), before + 1);
    }
    GC_print_free_list(GC_I_NORMAL, 3);
    GC_finalization_proc old;
    GC_register_finalizer(object, NULL, NULL, &old, NULL);
    CHECK(old == do_nothing);
}

TEST(collections_dump_if_the_environment_says_so, .no_region = true) {
    int file = new_log_file();
    setenv("GC_DUMP_REGULARLY", "1", 1);
    GC_INIT();
    size_t before = strlen(text_of(file));
    GC_gcollect();
    CHECK_GE(strlen(text_of(file)), before + 1);
}

TEST(settings_are_read_from_the_environment, .no_region = true) {
    setenv("GC_FREE_SPACE_DIVISOR", "7", 1);
    setenv("GC_NPROCS", "3", 1);
    setenv("GC_PAUSE_TIME_TARGET", "20", 1);
    setenv("GC_ALL_INTERIOR_POINTERS", "1", 1);
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_start_mark_threads();
    CHECK_EQ(GC_get_free_space_divisor(), 7);
    CHECK_EQ(GC_get_parallel(), 2);
    CHECK_EQ(GC_get_time_limit(), 20);
    CHECK(GC_get_all_interior_pointers());
}

TEST(environment_can_forbid_incremental_mode, .no_region = true, .skip = TRACKING) {
    setenv("GC_DISABLE_INCREMENTAL", "1", 1);
    GC_INIT();
    GC_enable_incremental();
    CHECK(!GC_is_incremental_mode());
}

static jmp_buf aborting;

static void jump_out(const char *message) {
    CHECK(message != NULL);
    longjmp(aborting, 1);
}

TEST(fatal_error_reaches_the_abort_function) {
    GC_set_abort_func(jump_out);
    CHECK(GC_get_abort_func() == jump_out && GC_on_abort == jump_out);
    if (setjmp(aborting) == 0) {
        GC_register_displacement(MIB);
        FAIL("the displacement was accepted");
    }
}

static void *complained_of;

static void complain(void *pointer) {
    complained_of = pointer;
}

static void complain_of_pair(void *moved, void *original) {
    (void)original;
    complained_of = moved;
}

TEST(failed_pointer_checks_call_their_handlers, .no_region = true) {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_same_obj_print_proc = complain_of_pair;
    GC_is_valid_displacement_print_proc = GC_is_visible_print_proc = complain;
    char *object = GC_malloc(64), *other = GC_malloc(64);
    CHECK(GC_is_valid_displacement(object) == object && !complained_of);
    CHECK(GC_is_valid_displacement(object + 20) == object + 20 && complained_of == object + 20);
    CHECK(GC_is_visible(object + 1) == object + 1 && complained_of == object + 1);
    CHECK(GC_same_obj(other, object) == other && complained_of == other);
}

TEST(size_includes_the_spare_byte, .skip = LIST) {
    static const size_t sizes[][2] = {{0, 16}, {15, 16}, {16, 32}, {31, 32}, {100, 112}};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        CHECK_EQ(GC_size(GC_malloc(sizes[i][0])), sizes[i][1]);
        CHECK_EQ(GC_size(GC_malloc_atomic(sizes[i][0])), sizes[i][1]);
        CHECK_EQ(GC_get_size_map_at((int)sizes[i][0]), sizes[i][1]);
    }
    CHECK_EQ(GC_get_size_map_at(1 << 20), -1);
}

TEST(realloc_keeps_all_that_size_promised) {
    for (size_t asked = 15; asked < MIB; asked *= 5) {
        char *object = GC_malloc(asked);
        size_t size = GC_size(object);
        object[size - 1] = 'x';
        object = GC_realloc(object, 3 * size);
        CHECK_EQ(object[size - 1], 'x');
    }
}

TEST(freeing_a_survivor_is_counted) {
    void *object = GC_malloc(1000);
    GC_gcollect();
    CHECK_EQ(GC_get_expl_freed_bytes_since_gc(), 0);
    GC_free(object);
    CHECK_GE(GC_get_expl_freed_bytes_since_gc(), 1000);
    GC_gcollect();
    CHECK_EQ(GC_get_expl_freed_bytes_since_gc(), 0);
}

TEST(program_may_add_to_the_counts) {
    size_t allocated = GC_get_bytes_since_gc(), freed = GC_get_expl_freed_bytes_since_gc();
    GC_incr_bytes_allocd(300);
    GC_incr_bytes_freed(200);
    CHECK_EQ(GC_get_bytes_since_gc(), allocated + 300);
    CHECK_EQ(GC_get_expl_freed_bytes_since_gc(), freed + 200);
}

TEST(hints_read_back) {
    GC_set_time_limit_tv((struct GC_timeval_s){5, 600});
    CHECK(GC_get_time_limit() == 5 && GC_get_time_limit_tv().tv_nsec == 600);
    GC_set_max_prior_attempts(4);
    GC_set_manual_vdb_allowed(1);
    CHECK(GC_get_max_prior_attempts() == 4 && GC_get_manual_vdb_allowed());
    CHECK_EQ(GC_incremental_protection_needs() & GC_PROTECTS_STACK, 0);
}

TEST(stubborn_objects_are_ordinary_ones) {
    void *object = GC_debug_malloc_stubborn(40, __FILE__, __LINE__);
    GC_debug_change_stubborn(object);
    CHECK(is_zeroed(object, 40) && is_zeroed(GC_malloc_stubborn(40), 40));
    CHECK(GC_clear_stack(object) == object);
}
