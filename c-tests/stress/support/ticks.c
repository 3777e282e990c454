/* Signals that land at any instruction, the collector's included. The handler calls what gc.h says
 * works anywhere. Sometimes it then dawdles, so that collections go by while the code that it has
 * interrupted is half done.
 *
 * Each thread has a timer of its own, since the kernel gives most of a shared timer's signals to
 * one thread. The handler sets the timer again as it ends, so the thread always gets on. */
#include "../market.h"

#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Older versions of glibc don't name this field. */
#ifndef sigev_notify_thread_id
#define sigev_notify_thread_id _sigev_un._tid
#endif

/* SIGALRM ends a case that hangs. */
#define TICK_SIGNAL SIGUSR1

enum {
    MICROSECOND = 1000,
    /* Faster ticks all day would cost more time than the trading does. */
    LONGEST_GAP = 4000 * MICROSECOND,
    LONGEST_GAP_IN_RUSH = 100 * MICROSECOND,
    DAWDLE_RARITY = 16,
    LONGEST_DAWDLE = 1000 * MICROSECOND,
    /* Nobody waits for a reader, so it can often be held up from one collection to the next. */
    READER_DAWDLE_RARITY = 2,
    LONGEST_READER_DAWDLE = 5000 * MICROSECOND,
    /* No statistic needs more bits than this, unless it has gone below zero or is damaged. */
    STATISTIC_BITS = 48,
};

static char version[32];
/* An emulated machine takes longer to return from the handler than most of the usual gaps last. */
static long gap_factor;

static void set_timer(struct ticker *ticker) {
    long gap = 1 + rng_below(&ticker->rng, is_rush_hour() ? LONGEST_GAP_IN_RUSH : LONGEST_GAP);
    /* This fails for a tick that comes as stop_ticks deletes the timer. */
    timer_settime(ticker->timer, 0, &(struct itimerspec){.it_value.tv_nsec = gap * gap_factor},
                  NULL);
}

static void make_calls_that_work_anywhere(void) {
    int error = errno;
    for (gc_stat_id id = 0; id <= GC_STAT_FORKED_COLLECTIONS; id++)
        CHECK_EQ(gc_stat(id) >> STATISTIC_BITS, 0);
    CHECK_EQ(strcmp(gc_version(), version), 0);
    CHECK_EQ(errno, error);
}

static void maybe_dawdle(struct rng *rng, size_t rarity, long longest) {
    if (rng_below(rng, rarity) != 0)
        return;
    nanosleep(&(struct timespec){.tv_nsec = rng_below(rng, longest)}, NULL);
    note(HANDLER_DAWDLED);
}

static void on_tick(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)context;
    struct ticker *ticker = info->si_value.sival_ptr;
    int error = errno;
    if (has_part(TICKS))
        make_calls_that_work_anywhere();
    note(is_on_fiber() ? TICK_ON_FIBER : ticker->event);
    if (ticker->event == TICK_ON_READER)
        maybe_dawdle(&ticker->rng, READER_DAWDLE_RARITY, LONGEST_READER_DAWDLE);
    else
        maybe_dawdle(&ticker->rng, DAWDLE_RARITY, LONGEST_DAWDLE);
    set_timer(ticker);
    errno = error;
}

static void install_handler(void) {
    gap_factor = slowdown();
    snprintf(version, sizeof version, "%s", gc_version());
    struct sigaction action = {.sa_sigaction = on_tick, .sa_flags = SA_SIGINFO | SA_RESTART};
    CHECK_EQ(sigaction(TICK_SIGNAL, &action, NULL), 0);
}

void start_ticks(struct ticker *ticker, enum event event, uint64_t stream) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    *ticker = (struct ticker){.event = event, .rng = rng_new(stream)};
    /* Readers need holding up even without the other ticks. The handler then makes no calls. */
    ticker->is_running = has_part(TICKS) || event == TICK_ON_READER;
    if (!ticker->is_running)
        return;
    CHECK_EQ(pthread_once(&once, install_handler), 0);
    struct sigevent tick = {.sigev_notify = SIGEV_THREAD_ID,
                            .sigev_signo = TICK_SIGNAL,
                            .sigev_value.sival_ptr = ticker};
    tick.sigev_notify_thread_id = syscall(SYS_gettid);
    CHECK_EQ(timer_create(CLOCK_MONOTONIC, &tick, &ticker->timer), 0);
    set_timer(ticker);
}

void stop_ticks(struct ticker *ticker) {
    if (ticker->is_running)
        CHECK_EQ(timer_delete(ticker->timer), 0);
}
