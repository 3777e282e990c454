/* The harness of the C tests. A test program is a file of cases, and has no main of its own:
 *
 *     TEST(unreachable_object_is_reclaimed) {
 *         hidden object = new_hidden(32);
 *         collect();
 *         CHECK(is_reclaimed(object));
 *     }
 *
 * Each case runs in a process of its own, inside a region, once under each configuration that
 * main.c lists. Include this header first: it asks the C library for its GNU extensions. */
#ifndef TEST_H
#define TEST_H

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif

#include "gc.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* ---- Cases and configurations ---- */

/* What a configuration has. A mask of these matches a configuration that has any of them. */
enum trait {
    BLOCKS = 1 << 0,   /* heap=blocks */
    LIST = 1 << 1,     /* heap=list */
    STRESS = 1 << 2,   /* stress=1 */
    VERIFY = 1 << 3,   /* verify=on */
    TRACKING = 1 << 4, /* generational=on,concurrent=on */
    MEMCHECK = 1 << 5,
    ASAN = 1 << 6,
    CHECKERS = MEMCHECK | ASAN,
    SLOW = STRESS | CHECKERS,
};

struct test_case {
    const char *name;
    void (*body)(void);
    struct test_case *next;

    unsigned skip;       /* not run under configurations that match this mask */
    const char *only;    /* run only under the configurations named here: "blocks list" */
    const char *options; /* set after the configuration's own: "roots=precise,growth=100" */
    bool no_region;      /* the case calls gc_begin and gc_end itself */
    unsigned timeout;    /* in seconds, where the default is too short */
};

/* Defines a case. Settings follow the name: TEST(name, .skip = LIST | SLOW, .no_region = true) */
#define TEST(case_name, ...)                                                                       \
    static void case_name(void);                                                                   \
    __attribute__((constructor)) static void register_##case_name(void) {                          \
        static struct test_case test = {.name = #case_name, .body = case_name, __VA_ARGS__};       \
        register_case(&test);                                                                      \
    }                                                                                              \
    static void case_name(void)

void register_case(struct test_case *test);

/* Whether the current configuration has any of `traits`. */
bool under(unsigned traits);

/* The size of a workload: `reduced` under the SLOW configurations, else `full`. */
size_t scaled(size_t full, size_t reduced);

/* Sets each option of "name=value,name=value", and fails the case if one is refused. */
void set_options(const char *options);

/* Ends the case as skipped, because this machine lacks what it needs. */
_Noreturn void skip_case(const char *reason);

/* ---- Checks: they work on any thread, and the first that fails ends the case ---- */

_Noreturn void fail_at(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#define FAIL(...) fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void)0 : FAIL("%s", #condition))

/* Compares integers or pointers, and prints both values on failure. */
#define CHECK_THAT(left, relation, right)                                                          \
    do {                                                                                           \
        long long left_ = (long long)(left), right_ = (long long)(right);                          \
        if (!(left_ relation right_))                                                              \
            FAIL("%s %s %s, with %lld and %lld", #left, #relation, #right, left_, right_);         \
    } while (0)
#define CHECK_EQ(left, right) CHECK_THAT(left, ==, right)
#define CHECK_LE(left, right) CHECK_THAT(left, <=, right)
#define CHECK_GE(left, right) CHECK_THAT(left, >=, right)

/* Checks that `call` returns `result` and sets errno to `error`. */
#define CHECK_FAILS(call, result, error)                                                           \
    do {                                                                                           \
        errno = 0;                                                                                 \
        CHECK((call) == (result));                                                                 \
        CHECK_EQ(errno, error);                                                                    \
    } while (0)

#define CHECK_CONTAINS(text, part) check_contains(__FILE__, __LINE__, text, part)
void check_contains(const char *file, int line, const char *text, const char *part);

/* ---- Messages ---- */

/* Diverts stderr until captured_stderr, whose text is valid until the next capture ends. */
void capture_stderr(void);
const char *captured_stderr(void);

/* Ends a capture, which must hold one line that starts "tidemark: " and contains each argument. */
#define CHECK_MESSAGE(...) check_message(__FILE__, __LINE__, (const char *[]){__VA_ARGS__, NULL})
void check_message(const char *file, int line, const char *const *parts);

/* ---- Reachability ----
 *
 * One stale copy of a pointer keeps an object alive. To know that there is none, handle the
 * pointer only inside NOINLINE functions, keep it `hidden` in between, and use collect(). */

#ifdef __clang__
#define NOINLINE __attribute__((noinline))
#else
#define NOINLINE __attribute__((noipa))
#endif

/* Makes the compiler hold on to `pointer` up to here, and keep the stores made through it. */
#define KEEP(pointer) __asm__ volatile("" : : "r"(pointer) : "memory")

/* An address with every bit inverted, which the collector doesn't take for a pointer. */
typedef uintptr_t hidden;
hidden hide(const void *pointer);
void *reveal(hidden pointer);

/* Zeroes the caller-saved and vector registers, and 32 KiB of dead stack below the caller. */
void scrub(void);

/* A full collection that sees nothing left behind by calls that have returned. */
#define collect() (scrub(), gc_collect(), scrub())

/* A stamp is a pattern that depends on the object's address and holds no pointer. */
void *stamp(void *object, size_t size);
bool has_stamp(const void *object, size_t size);

/* A stamped object from gc_malloc. */
void *new_stamped(size_t size);
hidden new_hidden(size_t size);

/* Stores the address of `object`, plus `offset`, in `*slot`, and leaves no other copy. */
void store_revealed(volatile void *slot, hidden object, size_t offset);

/* Whether the object is still allocated and has its stamp. */
bool is_intact(hidden object, size_t size);

/* Whether the object is gone. Ask before the next allocation, which may reuse its address. */
bool is_reclaimed(hidden object);

/* Allocates `count` stamped objects and drops them. */
void make_garbage(size_t count, size_t size);

/* The number of objects that survive collect(). */
uint64_t count_live(void);

/* ---- The process ---- */

/* Runs `body` in a forked child and returns its wait status, which is 0 if `body` returned. */
int run_in_child(void (*body)(void));

/* The path to give dlopen for a lib*.c of any suite: library_path("libroots.so"). The text is
 * valid until this thread's next call. */
const char *library_path(const char *name);

/* A number from /proc/self/status, such as "Threads" or "VmRSS" (which is in KiB). */
size_t process_status(const char *field);
size_t resident_bytes(void);

/* Does what `ulimit -v` does. A limit below the present size refuses every new mapping. */
void limit_address_space(size_t bytes);

/* The positive number in an environment variable, or `fallback` if that isn't set. */
double environment_number(const char *name, double fallback);

/* How many times as long a case may take: more than 1 on an emulated machine. */
double slowdown(void);

/* CPU time of the process, which a busy machine doesn't stretch. */
double cpu_seconds(void);

/* ---- Random numbers: the same in every run, unless TEST_SEED gives another seed ---- */

struct rng {
    uint64_t state;
};
struct rng rng_new(uint64_t stream);
uint64_t rng_next(struct rng *rng);
size_t rng_below(struct rng *rng, size_t bound);

#endif
