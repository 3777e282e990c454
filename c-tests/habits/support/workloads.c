/* See habits.h. */
#include "../habits.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

enum { ROW_LENGTH = 1000, HELD_SIZE = 120, TICKS_PER_SECOND = 10, TRICKLE_SECONDS = 15 };

NOINLINE void litter(size_t bytes) {
    for (size_t done = 0; done < bytes; done += SMALL)
        KEEP(gc_malloc(SMALL));
}

static void **volatile *volatile rows;
static size_t row_count;

NOINLINE void hold(size_t bytes) {
    row_count = bytes / (ROW_LENGTH * HELD_SIZE);
    CHECK((rows = gc_malloc(row_count * sizeof *rows)) != NULL);
    for (size_t i = 0; i < row_count; i++) {
        void **row = rows[i] = gc_malloc(ROW_LENGTH * sizeof *row);
        CHECK(row != NULL);
        for (size_t j = 0; j < ROW_LENGTH; j++) {
            CHECK((row[j] = gc_malloc(HELD_SIZE)) != NULL);
            memset(row[j], 0xff, HELD_SIZE);
        }
    }
}

NOINLINE void let_go(void) {
    while (row_count > 0)
        rows[--row_count] = NULL;
    rows = NULL;
    scrub();
}

void trickle_until_resident(size_t bytes, size_t goal) {
    for (int tick = 0; tick < TRICKLE_SECONDS * TICKS_PER_SECOND; tick++) {
        if (resident_bytes() <= goal)
            return;
        litter(bytes);
        CHECK_EQ(usleep(1000000 / TICKS_PER_SECOND), 0);
    }
    CHECK_LE(resident_bytes(), goal);
}

size_t peak_resident_bytes(void) {
    return process_status("VmHWM") * KIB;
}

void limit_descriptors(size_t count) {
    struct rlimit limit;
    CHECK_EQ(getrlimit(RLIMIT_NOFILE, &limit), 0);
    if (limit.rlim_max < count)
        skip_case("the hard limit on descriptors is too low");
    limit.rlim_cur = count;
    CHECK_EQ(setrlimit(RLIMIT_NOFILE, &limit), 0);
}

int open_descriptor(void) {
    int descriptor = open("/dev/null", O_RDONLY);
    if (descriptor < 0)
        FAIL("open: %s", strerror(errno));
    return descriptor;
}

void *new_buffer(size_t size) {
    void *buffer = malloc(size);
    CHECK(buffer != NULL);
    KEEP(memset(buffer, 0xff, size));
    return buffer;
}
