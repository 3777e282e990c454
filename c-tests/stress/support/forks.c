/* Forks in the middle of trading. The child has the table, the waiting fibers and the hand of the
 * trader that forked. What the other threads were holding becomes garbage there. */
#include "../../tracking/cycles.h"
#include "../market.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { CHILD_THREADS = 2, CHILD_STEPS = 500, REDUCED_CHILD_STEPS = 10, CHILD_CYCLES = 2 };

static bool forked;

bool is_forked_child(void) {
    return forked;
}

static _Noreturn void trade_in_child(struct trader *trader) {
    forked = true;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    accept_full_collections(); /* Its few cycles need not be of every kind. */

    for (struct goal goal = goal_of(CHILD_CYCLES); !is_met(&goal);)
        run_round(&trader->rng, CHILD_THREADS, scaled(CHILD_STEPS, REDUCED_CHILD_STEPS));
    finish_fibers();
    gc_collect();
    check_chain(trader->hand);
    check_table();
    _exit(EXIT_SUCCESS);
}

void fork_market(struct trader *trader) {
    trader->child = fork_between_swaps();
    CHECK_GE(trader->child, 0);
    if (trader->child == 0)
        trade_in_child(trader);
}

void wait_for_child(struct trader *trader) {
    if (!trader->child)
        return;
    int status;
    while (waitpid(trader->child, &status, 0) < 0)
        CHECK_EQ(errno, EINTR);
    if (status != 0)
        FAIL("the child of a fork failed, with wait status %#x", status);
    trader->child = 0;
}
