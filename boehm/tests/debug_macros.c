/* With GC_DEBUG the macros of gc.h expand to other functions, and must keep their meaning. */
#define GC_DEBUG
#include "macros.c"

#include <sys/wait.h>

static void step_out_of_an_object(void) {
    capture_stderr();
    char *object = GC_MALLOC(16);
    KEEP(GC_PTR_ADD(object, 4096));
}

TEST(pointer_arithmetic_that_leaves_its_object_aborts) {
    int status = run_in_child(step_out_of_an_object);
    CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}
