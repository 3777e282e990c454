/* Allocates in the ways that its arguments name, for profile.sh. A step is NAME or NAME=ARGUMENT.
 */
#define _GNU_SOURCE
#include "gc.h"

#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

/* A function that keeps its name and its frame. */
#ifdef __clang__
#define SITE static __attribute__((noinline))
#else
#define SITE static __attribute__((noipa))
#endif

enum { SLOTS = 100000, THREADS = 4 };

/* A root range, so that `roots=precise` makes the counts of objects in use exact. */
static void *volatile slots[SLOTS];
static size_t used;
static __thread void *volatile dropped;
static const char *argument;

static void require(int holds) {
    if (!holds) {
        perror("profiled");
        _exit(2);
    }
}

static void keep(void *object) {
    size_t slot = __atomic_fetch_add(&used, 1, __ATOMIC_RELAXED);
    require(object && slot < SLOTS);
    slots[slot] = object;
}

static void begin(void) {
    gc_begin();
    require(gc_add_root_range((void *)slots, sizeof slots) == 0);
}

SITE void make_small(void) {
    keep(gc_malloc(24)); /* line of make_small */
}

SITE void make_large(void) {
    keep(gc_malloc(300001));
}

SITE void make_atomic(void) {
    keep(gc_malloc_atomic(100));
}

SITE void make_garbage(void) {
    dropped = gc_malloc(40);
}

SITE void make_freed(void) {
    dropped = gc_malloc(24);
    gc_free(dropped);
}

SITE void make_others(void) {
    keep(gc_calloc(3, 10));
    keep(gc_aligned_alloc(256, 50));
    keep(gc_strdup("123456789"));
    keep(gc_malloc_uncollectable(10));
    keep(gc_malloc_typed(gc_register_type("other", NULL, NULL, 0), 100));
}

SITE void make_short(void) {
    dropped = gc_malloc(20);
}

SITE void make_longer(void) {
    keep(gc_realloc(dropped, 5000));
}

SITE void known(void) {
    for (int i = 0; i < 1000; i++) {
        make_freed();
        make_small(); /* line of known */
        make_garbage();
    }
    for (int i = 0; i < 10; i++) {
        make_large();
        make_atomic();
        make_others();
        make_short();
        make_longer();
    }
    dropped = NULL;
}

SITE void make_left(void) {
    dropped = gc_malloc(24);
}

SITE void make_right(void) {
    dropped = gc_malloc(24);
}

SITE void make_big(size_t size) {
    dropped = gc_malloc_atomic(size);
}

SITE void make_kept(void) {
    keep(gc_malloc_atomic(5000));
}

static size_t volume(void) {
    return strtoul(argument, NULL, 10);
}

static void alternate(void) {
    for (size_t left = volume() / 24; left > 0; left--) {
        make_left();
        make_right();
    }
}

/* Near the default rate, where an object's chance is least like its share of the rate. */
static void big(void) {
    for (size_t left = volume() / 400000; left > 0; left--)
        make_big(400000);
}

static void hoard(void) {
    for (size_t left = volume() / 5000; left > 0; left--)
        make_kept();
}

/* In steps so small that most need no move. */
SITE void grow(void) {
    size_t slot = used++;
    for (size_t size = 1000; size <= volume(); size += 1000)
        require((slots[slot] = gc_realloc(slots[slot], size)) != NULL);
}

SITE void shrink(void) {
    require((slots[used - 1] = gc_realloc(slots[used - 1], volume())) != NULL);
}

static void *run_step(void *step) {
    (*(void (**)(void))step)();
    return NULL;
}

static void on_threads(void (*step)(void)) {
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        require(gc_thread_create(&threads[i], NULL, run_step, &step) == 0);
    for (int i = 0; i < THREADS; i++)
        require(gc_thread_join(threads[i], NULL) == 0);
}

static void known_on_threads(void) {
    on_threads(known);
}

static void alternate_on_threads(void) {
    on_threads(alternate);
}

SITE void descend(int depth) {
    if (depth > 0)
        descend(depth - 1);
    else
        make_small();
    dropped = NULL;
}

static void deep(void) {
    descend(200);
}

static void *plugin;

SITE void open_plugin(void) {
    plugin = dlopen(argument, RTLD_NOW);
    require(plugin != NULL);
    void (*fill)(void *volatile *, int) = dlsym(plugin, "plugin_fill");
    fill(&slots[used], 50);
    used += 50;
}

static void close_plugin(void) {
    require(dlclose(plugin) == 0);
}

static void write_profile(void) {
    int result = gc_write_profile(argument);
    printf("gc_write_profile: %d, %s\n", result, result ? strerror(errno) : "written");
}

static void write_snapshot(void) {
    require(gc_write_snapshot(argument) == 0);
}

static void use_precise_roots(void) {
    require(gc_set_option("roots", "precise") == 0);
}

static void why(void) {
    require(gc_why_alive(slots[0], stdout) == 1);
}

static void change_directory(void) {
    require(chdir(argument) == 0);
}

static void fill_disk(void) {
    signal(SIGXFSZ, SIG_IGN);
    require(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, 100}) == 0);
}

static void delete_file(void) {
    require(unlink(argument) == 0);
}

/* A running program can't be written to, so another file takes its name. */
static void replace_file(void) {
    require(rename("replacement", argument) == 0);
}

/* The child takes the remaining steps. */
static void fork_child(void) {
    int status;
    pid_t child = fork();
    require(child >= 0);
    if (child > 0) {
        require(waitpid(child, &status, 0) == child);
        _exit(status != 0);
    }
}

static void print_id(void) {
    printf("%d\n", getpid());
}

static void print_collections(void) {
    printf("%lu collections\n", gc_stat(GC_STAT_COLLECTIONS));
}

/* Waits for the end of the input. */
static void idle(void) {
    char byte;
    while (read(0, &byte, 1) < 0 && errno == EINTR)
        continue;
}

static const struct {
    const char *name;
    void (*run)(void);
} steps[] = {
    {"begin", begin},
    {"end", gc_end},
    {"known", known},
    {"alternate", alternate},
    {"big", big},
    {"hoard", hoard},
    {"grow", grow},
    {"shrink", shrink},
    {"known-threads", known_on_threads},
    {"alternate-threads", alternate_on_threads},
    {"deep", deep},
    {"open", open_plugin},
    {"close", close_plugin},
    {"write", write_profile},
    {"snapshot", write_snapshot},
    {"why", why},
    {"precise", use_precise_roots},
    {"cd", change_directory},
    {"fill", fill_disk},
    {"delete", delete_file},
    {"replace", replace_file},
    {"fork", fork_child},
    {"id", print_id},
    {"collections", print_collections},
    {"idle", idle},
};

int main(int count, char **words) {
    setvbuf(stdout, NULL, _IONBF, 0);
    for (int i = 1; i < count; i++) {
        const char *name = strsep(&words[i], "=");
        size_t step = 0;
        while (strcmp(name, steps[step].name) != 0)
            require(++step < sizeof steps / sizeof *steps);
        argument = words[i];
        steps[step].run();
    }
    return 0;
}
