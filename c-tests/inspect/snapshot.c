/* How gc_write_snapshot treats files, failures and size. contents.sh checks what it writes. */
#include "../threads/workers.h"

#include <sys/resource.h>
#include <sys/stat.h>

#define FILE_NAME "heap.heapsnapshot"
#define OLD_TEXT "what was there before"
#define SNAPSHOT_TEXT "{\"snapshot\":{\"meta\":"

static char directory[] = "/tmp/tidemark-snapshot-XXXXXX";
static void *volatile chain;

/* Moves to a new directory that has one file. */
static void enter_directory(void) {
    CHECK(mkdtemp(directory) && chdir(directory) == 0);
    FILE *file = fopen(FILE_NAME, "w");
    fputs(OLD_TEXT, file);
    fclose(file);
}

/* The file must start with `expected`, and no other may be left behind. */
static void leave_directory(const char *expected) {
    char start[64] = "";
    FILE *file = fopen(FILE_NAME, "r");
    CHECK(file && fread(start, 1, strlen(expected), file) > 0);
    fclose(file);
    CHECK_CONTAINS(start, expected);
    CHECK(unlink(FILE_NAME) == 0 && rmdir(directory) == 0);
}

static void grow_chain(size_t links) {
    while (links-- > 0) {
        void **link = gc_malloc(16);
        *link = chain;
        chain = link;
    }
}

/* Returns the limit that was in force. */
static rlim_t set_limit(int resource, rlim_t value) {
    struct rlimit earlier;
    CHECK_EQ(getrlimit(resource, &earlier), 0);
    CHECK_EQ(setrlimit(resource, &(struct rlimit){value, earlier.rlim_max}), 0);
    return earlier.rlim_cur;
}

TEST(file_is_replaced_and_keeps_its_permissions_and_links, .skip = STRESS) {
    enter_directory();
    CHECK(chmod(FILE_NAME, 0600) == 0 && symlink(FILE_NAME, "link") == 0);
    CHECK_EQ(gc_write_snapshot("link"), 0);
    struct stat status;
    CHECK(stat(FILE_NAME, &status) == 0 && (status.st_mode & 0777) == 0600);
    CHECK(lstat("link", &status) == 0 && S_ISLNK(status.st_mode) && unlink("link") == 0);
    leave_directory(SNAPSHOT_TEXT);
}

TEST(bad_path_is_an_error, .only = "blocks memcheck") {
    enter_directory();
    CHECK_FAILS(gc_write_snapshot(NULL), -1, EINVAL);
    CHECK_FAILS(gc_write_snapshot(""), -1, ENOENT);
    CHECK_FAILS(gc_write_snapshot("missing/file"), -1, ENOENT);
    CHECK_FAILS(gc_write_snapshot(FILE_NAME "/file"), -1, ENOTDIR);
    CHECK_FAILS(gc_write_snapshot("."), -1, EISDIR);
    CHECK_EQ(mkfifo("pipe", 0600), 0);
    CHECK_FAILS(gc_write_snapshot("pipe"), -1, EINVAL);
    CHECK_EQ(unlink("pipe"), 0);
    leave_directory(OLD_TEXT);
}

TEST(failed_write_leaves_the_old_file, .only = "blocks list") {
    enter_directory();
    grow_chain(50000);
    signal(SIGXFSZ, SIG_IGN);
    for (rlim_t room = 0; room < MIB; room += 300 * KIB) {
        rlim_t earlier = set_limit(RLIMIT_FSIZE, room);
        int result = gc_write_snapshot(FILE_NAME), error = errno;
        set_limit(RLIMIT_FSIZE, earlier);
        CHECK(result == -1 && error == EFBIG);
    }
    leave_directory(OLD_TEXT);
}

TEST(lack_of_memory_at_any_point_is_an_error, .only = "blocks list") {
    enter_directory();
    grow_chain(20000);
    size_t failures = 0;
    for (;; failures++) {
        rlim_t earlier = set_limit(RLIMIT_AS, (process_status("VmSize") + 16 * failures) * KIB);
        int result = gc_write_snapshot(FILE_NAME), error = errno;
        set_limit(RLIMIT_AS, earlier);
        if (result == 0)
            break;
        CHECK(result == -1 && error == ENOMEM);
    }
    CHECK_GE(failures, 20);
    leave_directory(SNAPSHOT_TEXT);
}

TEST(snapshot_needs_a_region, .no_region = true, .only = "blocks") {
    enter_directory();
    capture_stderr();
    CHECK_FAILS(gc_write_snapshot(FILE_NAME), -1, EINVAL);
    CHECK_MESSAGE("gc_write_snapshot", "gc_begin");
    leave_directory(OLD_TEXT);
}

static void use_malloc_and_stdio(void) {
    FILE *file = fmemopen(NULL, 64 * KIB, "w");
    fflush(NULL);
    fclose(file);
}

TEST(threads_may_be_stopped_inside_malloc_or_the_heap, .only = "blocks list tracking") {
    enter_directory();
    struct crew *crews[] = {start_crew(1, churn), start_crew(2, use_malloc_and_stdio)};
    for (int round = 0; round < 10; round++)
        CHECK_EQ(gc_write_snapshot(FILE_NAME), 0);
    stop_crew(crews[0]);
    stop_crew(crews[1]);
    leave_directory(SNAPSHOT_TEXT);
}

static double time_snapshot(void) {
    double start = cpu_seconds();
    CHECK_EQ(gc_write_snapshot(FILE_NAME), 0);
    return cpu_seconds() - start;
}

TEST(ten_million_objects_take_linear_time_and_memory, .only = "blocks", .timeout = 300) {
    enum { FEW = 500000, MANY = 20 * FEW, BYTES_EACH = 24 };
    enter_directory();
    grow_chain(FEW);
    double few = time_snapshot();
    grow_chain(MANY - FEW);
    size_t before = process_status("VmHWM") * KIB;
    double many = time_snapshot();
    leave_directory(SNAPSHOT_TEXT);
    CHECK_LE(many / few, 5 * MANY / FEW);
    CHECK_LE(process_status("VmHWM") * KIB - before, (size_t)MANY * BYTES_EACH);
}
