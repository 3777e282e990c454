/* What cases call: checks, captured messages, hidden pointers and facts about the process. */
#include "test.h"

#include <limits.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

/* Failures go to stdout, because stderr may be captured. */
void fail_at(const char *file, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    printf("%s:%d: check failed: ", file, line);
    vprintf(format, arguments);
    va_end(arguments);
    putchar('\n');
    fflush(stdout);
    _exit(EXIT_FAILURE);
}

void check_contains(const char *file, int line, const char *text, const char *part) {
    if (!strstr(text, part))
        fail_at(file, line, "\"%s\" is not in \"%s\"", part, text);
}

static int real_stderr = -1;

void capture_stderr(void) {
    int file = memfd_create("stderr", 0);
    CHECK(file >= 0 && real_stderr < 0);
    real_stderr = dup(STDERR_FILENO);
    CHECK(dup2(file, STDERR_FILENO) >= 0);
    close(file);
}

const char *captured_stderr(void) {
    static char text[16 * KIB];
    ssize_t length = pread(STDERR_FILENO, text, sizeof text - 1, 0);
    CHECK(length >= 0 && dup2(real_stderr, STDERR_FILENO) >= 0);
    close(real_stderr);
    real_stderr = -1;
    /* Text left over from a longer capture could look like a pointer. */
    memset(text + length, 0, sizeof text - (size_t)length);
    return text;
}

void check_message(const char *file, int line, const char *const *parts) {
    const char *text = captured_stderr(), *newline = strchr(text, '\n');
    if (strstr(text, "tidemark: ") != text || !newline || newline[1] != '\0')
        fail_at(file, line, "expected one line from the collector, got \"%s\"", text);
    for (; *parts; parts++)
        check_contains(file, line, text, *parts);
}

hidden hide(const void *pointer) {
    return ~(uintptr_t)pointer;
}

void *reveal(hidden pointer) {
    return (void *)~pointer;
}

/* The top bit of every byte is set, so no word of a stamp is an address. */
static unsigned char stamp_byte(const void *object, size_t offset) {
    return (unsigned char)(0x80 | (((uintptr_t)object >> 4) + offset));
}

void *stamp(void *object, size_t size) {
    CHECK(object != NULL);
    for (size_t i = 0; i < size; i++)
        ((unsigned char *)object)[i] = stamp_byte(object, i);
    return object;
}

bool has_stamp(const void *object, size_t size) {
    for (size_t i = 0; i < size; i++)
        if (((const unsigned char *)object)[i] != stamp_byte(object, i))
            return false;
    return true;
}

void *new_stamped(size_t size) {
    return stamp(gc_malloc(size), size);
}

hidden new_hidden(size_t size) {
    return hide(new_stamped(size));
}

void store_revealed(volatile void *slot, hidden object, size_t offset) {
    *(char *volatile *)slot = (char *)reveal(object) + offset;
}

bool is_intact(hidden object, size_t size) {
    void *start = reveal(object);
    return gc_base(start) == start && has_stamp(start, size);
}

bool is_reclaimed(hidden object) {
    return gc_base(reveal(object)) == NULL;
}

void make_garbage(size_t count, size_t size) {
    while (count--)
        new_stamped(size);
}

uint64_t count_live(void) {
    collect();
    return gc_stat(GC_STAT_LIVE_OBJECTS);
}

const char *library_path(const char *name) {
    static _Thread_local char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", TEST_LIBRARY_DIR, name);
    return path;
}

size_t process_status(const char *field) {
    FILE *status = fopen("/proc/self/status", "r");
    CHECK(status != NULL);
    size_t length = strlen(field);
    for (char line[256]; fgets(line, sizeof line, status);) {
        if (strncmp(line, field, length) == 0 && line[length] == ':') {
            fclose(status);
            return strtoul(line + length + 1, NULL, 10);
        }
    }
    FAIL("/proc/self/status has no %s", field);
}

size_t resident_bytes(void) {
    return process_status("VmRSS") * KIB;
}

/* The limit stops the stack from growing too, so it is grown beforehand. */
static NOINLINE void grow_stack(void) {
    char frame[256 * KIB];
    KEEP(memset(frame, 0, sizeof frame));
}

void limit_address_space(size_t bytes) {
    struct rlimit limit;
    grow_stack();
    CHECK_EQ(getrlimit(RLIMIT_AS, &limit), 0);
    limit.rlim_cur = bytes;
    CHECK_EQ(setrlimit(RLIMIT_AS, &limit), 0);
}

double environment_number(const char *name, double fallback) {
    const char *text = getenv(name);
    if (!text)
        return fallback;
    char *end;
    double value = strtod(text, &end);
    if (*end || !(value > 0))
        FAIL("%s must be a positive number, not \"%s\"", name, text);
    return value;
}

double slowdown(void) {
    return environment_number("TEST_SLOWDOWN", 1);
}

double cpu_seconds(void) {
    return (double)clock() / CLOCKS_PER_SEC;
}

/* The generator is SplitMix64. */
uint64_t rng_next(struct rng *rng) {
    uint64_t bits = rng->state += 0x9e3779b97f4a7c15;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31);
}

struct rng rng_new(uint64_t stream) {
    const char *seed = getenv("TEST_SEED");
    struct rng rng = {seed ? strtoull(seed, NULL, 0) : 0};
    rng.state = rng_next(&rng) ^ stream;
    rng.state = rng_next(&rng);
    return rng;
}

size_t rng_below(struct rng *rng, size_t bound) {
    return rng_next(rng) % bound;
}
