/* What a weak reference tells its reader is true, and stays true. */
#include "../threads/workers.h"
#include "cycles.h"
#include "old_glibc.h"

#include <sys/time.h>
#include <sys/wait.h>

/* ---- A live target never reads as NULL ---- */

enum { BYSTANDERS = 20000, TICK_MICROSECONDS = 100, CYCLES = 300 };

static void *volatile target;
static gc_weak *weak, **volatile bystanders;

static void read_live_target(void) {
    for (int i = 0; i < 1000; i++)
        CHECK_EQ(gc_weak_get(weak), target);
}

/* Holds the reader up at a random instruction, for about as long as a collection takes to end. */
static void dawdle(int signal) {
    (void)signal;
    int error = errno;
    usleep(4 * TICK_MICROSECONDS);
    errno = error;
}

TEST_IN_EACH_MODE(live_target_is_read_however_long_its_reader_is_held_up) {
    weak = gc_weak_new(target = gc_malloc(32));
    bystanders = gc_calloc(BYSTANDERS, sizeof *bystanders);
    for (size_t i = 0; i < BYSTANDERS; i++)
        bystanders[i] = gc_weak_new(bystanders);
    struct sigaction action = {.sa_handler = dawdle, .sa_flags = SA_RESTART};
    CHECK_EQ(sigaction(SIGALRM, &action, NULL), 0);
    struct crew *readers = start_crew(3, read_live_target);

    sigset_t ticks;
    sigemptyset(&ticks);
    sigaddset(&ticks, SIGALRM);
    pthread_sigmask(SIG_BLOCK, &ticks, NULL);
    struct timeval period = {0, 2 * TICK_MICROSECONDS};
    setitimer(ITIMER_REAL, &(struct itimerval){period, period}, NULL);
    run_cycles(under(VERIFY) ? CYCLES / 10 : CYCLES);
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    stop_crew(readers);
}

/* ---- Dead stays dead ---- */

enum { OBJECTS = 100 };

static gc_weak *first[OBJECTS], *second[OBJECTS];
static bool seen_dead[OBJECTS];
static struct token *survivor;
static uint64_t survivor_serial;

static NOINLINE void make_dead_objects(void) {
    for (size_t i = 0; i < OBJECTS; i++) {
        void *object = gc_malloc(32);
        first[i] = gc_weak_new(object), second[i] = gc_weak_new(object);
    }
}

/* Returns in a collection that the program has seen results of, but that it has given no turn. */
static void see_deaths_in_a_forked_collection(void) {
    begin_in_mode(FORKED);
    survivor_serial = store_new_token(&survivor);
    make_dead_objects();
    scrub();
    while (gc_stat(GC_STAT_PAUSE_TOTAL_NS) == 0)
        CHECK(gc_malloc_atomic(40 * KIB) != NULL);
    CHECK_EQ(waitid(P_ALL, 0, &(siginfo_t){0}, WEXITED | WNOWAIT | __WCLONE), 0);
    size_t deaths = 0;
    for (size_t i = 0; i < OBJECTS; i++)
        deaths += seen_dead[i] = gc_weak_get(first[i]) == NULL;
    CHECK_GE(deaths, OBJECTS * 9 / 10);
    CHECK_EQ(gc_stat(GC_STAT_COLLECTIONS), 0);
}

static void check_none_came_back(void) {
    for (size_t i = 0; i < OBJECTS; i++)
        CHECK(!seen_dead[i] || gc_weak_get(second[i]) == NULL);
}

TEST(dead_stays_dead_through_a_long_gc_disable, .only = WITH_AND_WITHOUT_VERIFY,
     .no_region = true) {
    see_deaths_in_a_forked_collection();
    gc_disable();
    for (int i = 0; i < 1000; i++)
        make_some_garbage();
    check_none_came_back();
    gc_end();
}

/* The child looks only when its parent has finished the collection that both have inherited. */
static void check_in_child_of(pid_t (*copy_process)(void)) {
    see_deaths_in_a_forked_collection();
    int turn[2], status;
    CHECK_EQ(pipe(turn), 0);
    pid_t child = copy_process();
    if (child == 0)
        CHECK_EQ(read(turn[0], &(char){0}, 1), 1);
    check_none_came_back();
    run_cycles(2);
    check_token(survivor, survivor_serial);
    gc_end();
    if (child == 0)
        _exit(0);
    CHECK_EQ(write(turn[1], "", 1), 1);
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

TEST(dead_stays_dead_on_both_sides_of_a_fork, .only = WITH_AND_WITHOUT_VERIFY, .no_region = true) {
    check_in_child_of(fork);
}

TEST(dead_stays_dead_after_a_fork_without_handlers, .only = WITH_AND_WITHOUT_VERIFY,
     .no_region = true) {
    check_in_child_of(_Fork);
}
