/* The vectors that a program starts with are roots, however long they are. */
#include "test.h"

#include <unistd.h>

enum { OBJECT_SIZE = 48, VARIABLES = 2000 };

static char **arguments;

__attribute__((constructor)) static void note_arguments(int count, char **vector) {
    (void)count;
    arguments = vector;
}

static void check_slot_is_a_root(char **slot) {
    char *earlier = *slot;
    hidden object = new_hidden(OBJECT_SIZE);
    store_revealed(slot, object, 0);
    collect();
    *slot = earlier;
    CHECK(is_intact(object, OBJECT_SIZE));
}

static char **last_of(char **vector) {
    while (vector[1])
        vector++;
    return vector;
}

TEST(argv_is_a_root) {
    check_slot_is_a_root(last_of(arguments));
}

/* Starts this case again, with an environment that spans several pages. */
static void restart_with_long_environment(void) {
    char name[32];
    for (int i = 0; i < VARIABLES; i++) {
        snprintf(name, sizeof name, "PADDING_%d", i);
        CHECK_EQ(setenv(name, "", 1), 0);
    }
    CHECK(freopen("/dev/null", "w", stdout) != NULL);
    execl(arguments[0], arguments[0], "-n", "end_of_a_long_envp_is_a_root", NULL);
    FAIL("exec: %s", strerror(errno));
}

TEST(end_of_a_long_envp_is_a_root, .only = "blocks") {
    if (!getenv("PADDING_0"))
        restart_with_long_environment();
    char **slot = last_of(environ);
    CHECK_EQ(setenv("MOVES_ENVIRON", "", 1), 0);
    check_slot_is_a_root(slot);
    set_options("globals=off");
    check_slot_is_a_root(slot);
}

static NOINLINE hidden put_variable(void) {
    char *text = gc_strdup("COLLECTED=yes");
    CHECK_EQ(putenv(text), 0);
    return hide(text);
}

TEST(text_given_to_putenv_is_kept) {
    hidden text = put_variable();
    collect();
    CHECK(!is_reclaimed(text));
    CHECK_EQ(unsetenv("COLLECTED"), 0);
}
