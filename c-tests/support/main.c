/* The main function of every test program: it picks a configuration and runs the cases.
 *
 * A configuration's options go through gc_set_option and not the environment, so that a case can
 * override them. Every case prints one line that starts with "ok", "FAIL" or "skip". */
#include "test.h"

#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* Only a hang should reach the timeout, even on a machine that is busy with other work. */
enum { DEFAULT_TIMEOUT_SECONDS = 120, EXIT_USAGE = 2, EXIT_SKIPPED = 77 };

#define TRACKING_OPTIONS "heap=blocks,generational=on,concurrent=on,verify=on"

static const struct configuration {
    const char *name;
    const char *options;
    unsigned traits;
} configurations[] = {
    {"blocks", "heap=blocks", BLOCKS},
    {"list", "heap=list", LIST},
    {"verify", "heap=blocks,verify=on", BLOCKS | VERIFY},
    {"stress", "heap=blocks,stress=1", BLOCKS | STRESS},
    {"list-stress", "heap=list,stress=1,verify=on", LIST | STRESS | VERIFY},
    {"tracking", TRACKING_OPTIONS, BLOCKS | TRACKING | VERIFY},
    {"tracking-stress", TRACKING_OPTIONS ",stress=1", BLOCKS | TRACKING | VERIFY | STRESS},
    /* c-tests/run supplies the checker. With no `heap` option the collector must notice it. */
    {"memcheck", "", LIST | MEMCHECK},
    {"memcheck-blocks", "heap=blocks", BLOCKS | MEMCHECK},
    {"asan", "", LIST | ASAN},
    /* Only c-tests/kernels/run uses this one, for cases that change the machine's settings. */
    {"machine", "heap=blocks", BLOCKS},
};

static const struct configuration *configuration = configurations;
static struct test_case *cases, **end_of_cases = &cases;
static const struct test_case *current;

void register_case(struct test_case *test) {
    *end_of_cases = test;
    end_of_cases = &test->next;
}

bool under(unsigned traits) {
    return (configuration->traits & traits) != 0;
}

size_t scaled(size_t full, size_t reduced) {
    return under(SLOW) ? reduced : full;
}

void set_options(const char *options) {
    char name[64], value[256];
    int length;
    while (sscanf(options, "%63[^=]=%255[^,]%n", name, value, &length) == 2) {
        if (gc_set_option(name, value) != 0)
            FAIL("%s=%s: %s", name, value, strerror(errno));
        options += length + (options[length] == ',');
    }
    CHECK(*options == '\0');
}

void skip_case(const char *reason) {
    printf("%s: %s\n", current->name, reason);
    fflush(stdout);
    _exit(EXIT_SKIPPED);
}

static bool lists_word(const char *list, const char *word) {
    size_t length = strlen(word);
    for (const char *at = list; (at = strstr(at, word)); at += length)
        if ((at == list || at[-1] == ' ') && (at[length] == ' ' || at[length] == '\0'))
            return true;
    return false;
}

static bool applies(const struct test_case *test) {
    return !under(test->skip) && (!test->only || lists_word(test->only, configuration->name));
}

static void run_current_case(void) {
    set_options(configuration->options);
    if (current->options)
        set_options(current->options);
    if (!current->no_region)
        gc_begin();
    scrub();
    current->body();
    if (!current->no_region)
        gc_end();
}

/* Valgrind translates code at its first use, which is most of what a short case costs there.
 * Children inherit the translations. The empty region resets the statistics. */
static void warm_up_valgrind(void) {
    set_options(configuration->options);
    gc_begin();
    void *object = new_stamped(32);
    make_garbage(1, 32);
    collect();
    KEEP(object);
    gc_end();
    gc_begin();
    gc_end();
}

static pid_t start_child(void (*body)(void)) {
    fflush(NULL);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        body();
        exit(EXIT_SUCCESS);
    }
    return child;
}

static int wait_for(pid_t child) {
    int status;
    while (waitpid(child, &status, 0) < 0)
        CHECK_EQ(errno, EINTR);
    return status;
}

int run_in_child(void (*body)(void)) {
    return wait_for(start_child(body));
}

static volatile sig_atomic_t running_child, timed_out;

static void kill_running_child(int signal_number) {
    (void)signal_number;
    timed_out = true;
    kill(running_child, SIGKILL);
}

/* The alarm is the parent's, so the case has every signal to itself. */
static int run_with_timeout(void) {
    timed_out = false;
    running_child = start_child(run_current_case);
    signal(SIGALRM, kill_running_child);
    unsigned seconds = current->timeout ? current->timeout : DEFAULT_TIMEOUT_SECONDS;
    alarm(seconds * slowdown());
    int status = wait_for(running_child);
    alarm(0);
    signal(SIGALRM, SIG_DFL);
    return status;
}

/* Prints the line of the current case, and returns false if it failed. */
static bool report(int status) {
    if (status == 0 || (WIFEXITED(status) && WEXITSTATUS(status) == EXIT_SKIPPED)) {
        printf("%s %s\n", status == 0 ? "ok" : "skip", current->name);
        return true;
    }
    if (WIFSIGNALED(status))
        printf("FAIL %s (%s)\n", current->name,
               timed_out ? "timed out" : strsignal(WTERMSIG(status)));
    else
        printf("FAIL %s (exit status %d)\n", current->name, WEXITSTATUS(status));
    return false;
}

static _Noreturn void usage(void) {
    fprintf(stderr,
            "usage: %s [-c CONFIGURATION] [-l] [-n] [CASE]\n"
            "  -l  list the cases of this configuration\n"
            "  -n  don't fork: run CASE in this process, for a debugger\n"
            "configurations:",
            program_invocation_name);
    for (size_t i = 0; i < COUNT_OF(configurations); i++)
        fprintf(stderr, " %s", configurations[i].name);
    fputc('\n', stderr);
    exit(EXIT_USAGE);
}

static const struct configuration *find_configuration(const char *name) {
    for (size_t i = 0; i < COUNT_OF(configurations); i++)
        if (strcmp(configurations[i].name, name) == 0)
            return &configurations[i];
    usage();
}

int main(int argc, char **argv) {
    bool list_only = false, in_process = false;
    for (int flag; (flag = getopt(argc, argv, "c:ln")) != -1;) {
        if (flag == 'c')
            configuration = find_configuration(optarg);
        else if (flag == 'l')
            list_only = true;
        else if (flag == 'n')
            in_process = true;
        else
            usage();
    }
    const char *wanted = argv[optind];
    if (argc > optind + 1 || (in_process && !wanted))
        usage();

    setvbuf(stdout, NULL, _IOLBF, 0);
    if (under(MEMCHECK) && !list_only && !wanted)
        warm_up_valgrind();
    bool found = false, passed = true;
    for (current = cases; current; current = current->next) {
        if (!applies(current) || (wanted && strcmp(wanted, current->name) != 0))
            continue;
        found = true;
        if (list_only) {
            puts(current->name);
        } else if (in_process) {
            run_current_case();
            report(0);
        } else {
            passed &= report(run_with_timeout());
        }
    }
    if (wanted && !found) {
        fprintf(stderr, "no case %s under the configuration %s\n", wanted, configuration->name);
        return EXIT_USAGE;
    }
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
