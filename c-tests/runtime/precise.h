/* Shared by the cases that count objects exactly: with roots=precise, only `roots` is a root. */
#ifndef PRECISE_H
#define PRECISE_H

#include "test.h"

enum { SIZE = 48 };

static void *roots[4];

/* Defines a case that runs with `roots` registered. Settings follow the name, as in TEST. */
#define PRECISE_TEST(case_name, ...)                                                               \
    static void case_name##_body(void);                                                            \
    TEST(case_name, .options = "roots=precise", __VA_ARGS__) {                                     \
        CHECK_EQ(gc_add_root_range(roots, sizeof roots), 0);                                       \
        case_name##_body();                                                                        \
    }                                                                                              \
    static void case_name##_body(void)

#endif
