/* The emulated machine's settings: see machine.h. */
#include "../machine.h"

#include <limits.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/swap.h>
#include <sys/wait.h>
#include <unistd.h>

enum { HEURISTIC_OVERCOMMIT = 0, USUAL_MAX_MAP_COUNT = 65530 };

static size_t earlier_kills;
static pid_t group_owner;

static void write_text(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    if (!file || fputs(text, file) < 0 || fclose(file) != 0)
        FAIL("%s: %s", path, strerror(errno));
}

void set_number(const char *path, size_t number) {
    char text[32];
    snprintf(text, sizeof text, "%zu", number);
    write_text(path, text);
}

size_t read_number(const char *path, const char *label) {
    char line[256];
    FILE *file = fopen(path, "r");
    CHECK(file != NULL);
    do
        CHECK(fgets(line, sizeof line, file));
    while (strncmp(line, label, strlen(label)) != 0);
    fclose(file);
    return strtoull(line + strlen(label), NULL, 10);
}

size_t count_oom_kills(void) {
    return read_number("/proc/vmstat", "oom_kill ") - earlier_kills;
}

void reset_machine(void) {
    char line[KIB] = "";
    FILE *file = fopen("/proc/cmdline", "r");
    CHECK(file && fgets(line, sizeof line, file) && fclose(file) == 0);
    if (!strstr(line, "tidemark.disposable"))
        FAIL("this case changes the whole machine: run it with `make test-kernels`");
    swapoff("/dev/swap");
    set_number("/proc/sys/vm/overcommit_memory", HEURISTIC_OVERCOMMIT);
    set_number("/proc/sys/vm/max_map_count", USUAL_MAX_MAP_COUNT);
    earlier_kills = count_oom_kills();
}

static const char *file_in(const char *inner, const char *name) {
    static char path[PATH_MAX];
    snprintf(path, sizeof path, "/sys/fs/cgroup/case%d%s/%s", group_owner, inner, name);
    return path;
}

const char *group_file(const char *name) {
    return file_in("/inner", name);
}

const char *outer_group_file(const char *name) {
    return file_in("", name);
}

void enter_new_group(void) {
    group_owner = getpid();
    CHECK_EQ(mkdir(outer_group_file(""), 0700), 0);
    write_text(outer_group_file("cgroup.subtree_control"), "+memory +pids");
    CHECK_EQ(mkdir(group_file(""), 0700), 0);
    set_number(group_file("cgroup.procs"), group_owner);
}

void *occupy(size_t bytes) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

void run_workers(size_t count, void (*body)(void)) {
    for (size_t i = 0; i < count; i++) {
        pid_t worker = fork();
        CHECK_GE(worker, 0);
        if (worker == 0) {
            body();
            _exit(EXIT_SUCCESS);
        }
    }
    for (int status; count > 0; count--) {
        CHECK_GE(wait(&status), 1);
        CHECK_EQ(status, 0);
    }
}
