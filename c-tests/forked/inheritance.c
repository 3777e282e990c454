/* The marking child keeps nothing of the program's that the program could notice. */
#include "../settings/sandbox.h"
#include "../threads/fiber.h"
#include "../threads/workers.h"
#include "../tracking/live.h"
#include "../tracking/marking_child.h"
#include "../tracking/rehearsal.h"
#include "old_glibc.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <unistd.h>

#define INHERITANCE_TEST(name) TEST(name, .only = "blocks", .no_region = true)

static void hold_child(void) {
    begin_with_background_marker(FORKED);
    build_chain();
    hold_marking_child();
}

static void check_child_was_marking_all_along(void) {
    CHECK(is_marker_held());
    finish_forked_collection();
    gc_end();
}

/* ---- Mapped files ---- */

static int new_file(void) {
    int file = memfd_create("file", MFD_ALLOW_SEALING);
    CHECK_EQ(ftruncate(file, PAGE_BYTES), 0);
    return file;
}

static const char *path_of(int file) {
    static char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);
    return path;
}

/* Closes a file that was mapped when a marking child was made. */
static void close_beside_child(int file, int protection, int flags) {
    void *mapping = mmap(NULL, PAGE_BYTES, protection, flags, file, 0);
    CHECK(mapping != MAP_FAILED);
    hold_child();
    CHECK(munmap(mapping, PAGE_BYTES) == 0 && close(file) == 0);
}

INHERITANCE_TEST(flock_ends_with_the_programs_last_use_of_a_mapped_file) {
    int file = new_file(), locked = open(path_of(file), O_RDONLY);
    CHECK_EQ(flock(locked, LOCK_EX), 0);
    close_beside_child(locked, PROT_READ, MAP_PRIVATE);
    CHECK_EQ(flock(file, LOCK_EX | LOCK_NB), 0);
    check_child_was_marking_all_along();
}

INHERITANCE_TEST(file_that_was_mapped_can_be_sealed) {
    int file = new_file();
    close_beside_child(dup(file), PROT_READ | PROT_WRITE, MAP_SHARED);
    CHECK_EQ(fcntl(file, F_ADD_SEALS, F_SEAL_WRITE), 0);
    check_child_was_marking_all_along();
}

/* The kernel looks for writers before it finds that the file is no program. */
INHERITANCE_TEST(file_that_was_written_through_a_mapping_is_not_busy) {
    int file = new_file();
    close_beside_child(open(path_of(file), O_RDWR), PROT_READ | PROT_WRITE, MAP_SHARED);
    CHECK_FAILS(execl(path_of(file), "file", (char *)NULL), -1, ENOEXEC);
    check_child_was_marking_all_along();
}

INHERITANCE_TEST(child_does_not_count_as_attached_to_a_segment) {
    struct shmid_ds status;
    int segment = shmget(IPC_PRIVATE, PAGE_BYTES, 0600);
    CHECK(shmat(segment, NULL, 0) != (void *)-1 && shmctl(segment, IPC_RMID, NULL) == 0);
    hold_child();
    CHECK_EQ(shmctl(segment, IPC_STAT, &status), 0);
    CHECK_EQ(status.shm_nattch, 1);
    check_child_was_marking_all_along();
}

/* ---- Other things ---- */

INHERITANCE_TEST(former_working_directory_can_be_unmounted) {
    if (unshare(CLONE_NEWNS) != 0 || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) != 0 ||
        mount("mock", "/tmp", "tmpfs", 0, NULL) != 0)
        skip_case("only root can mount");
    CHECK_EQ(chdir("/tmp"), 0);
    hold_child();
    CHECK_EQ(chdir("/"), 0);
    CHECK_EQ(umount("/tmp"), 0);
    check_child_was_marking_all_along();
}

static int oom_score_adjustment(pid_t process) {
    char path[64];
    int adjustment;
    snprintf(path, sizeof path, "/proc/%d/oom_score_adj", process);
    FILE *file = fopen(path, "r");
    CHECK(file && fscanf(file, "%d", &adjustment) == 1 && fclose(file) == 0);
    return adjustment;
}

INHERITANCE_TEST(kernel_would_kill_the_child_first) {
    int before = oom_score_adjustment(getpid());
    begin_with_background_marker(FORKED);
    build_chain();
    CHECK_EQ(oom_score_adjustment(hold_marking_child()), 1000);
    CHECK_EQ(oom_score_adjustment(getpid()), before);
    check_child_was_marking_all_along();
}

static void run_cycles_on_fiber(void) {
    run_cycles(8);
}

/* The program goes on writing to the very pages on which the child was made. */
INHERITANCE_TEST(child_can_be_made_on_a_stack_in_a_shared_file) {
    enum { STACK_BYTES = 256 * KIB };
    int file = new_file();
    CHECK_EQ(ftruncate(file, STACK_BYTES), 0);
    void *stack = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    begin_in_mode(FORKED);
    build_chain();
    CHECK_EQ(gc_add_stack(stack, STACK_BYTES), 0);
    CHECK(!resume(fiber_on(stack, STACK_BYTES, run_cycles_on_fiber)));
    check_token(unscanned()[SLOT], serial);
    gc_end();
}

static _Thread_local volatile int variable;

static void write_variable(void *object, gc_visitor *visitor) {
    (void)object, (void)visitor;
    variable += in_marking_child();
}

static void *run_cycles_on_thread(void *unused) {
    void *writer = gc_malloc_typed(
        gc_register_type("writer", write_variable, NULL, GC_TYPE_SELF_CONTAINED), 1);
    run_cycles(3);
    CHECK_EQ(variable, 0);
    KEEP(writer);
    return unused;
}

/* glibc keeps a thread's variables, errno among them, at the top of its stack. */
INHERITANCE_TEST(child_has_its_own_variables_though_its_threads_stack_is_shared) {
    pthread_t thread;
    pthread_attr_t attributes;
    int file = new_file();
    CHECK_EQ(ftruncate(file, MIB), 0);
    void *stacks[] = {new_shared(MIB),
                      mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0)};
    begin_in_mode(FORKED);
    CHECK_EQ(pthread_attr_init(&attributes), 0);
    for (size_t i = 0; i < COUNT_OF(stacks); i++) {
        CHECK_EQ(pthread_attr_setstack(&attributes, stacks[i], MIB), 0);
        CHECK_EQ(gc_thread_create(&thread, &attributes, run_cycles_on_thread, NULL), 0);
        join_thread(thread);
    }
    gc_end();
}

/* ---- Record locks across exec ---- */

enum { LOCKED = 50, ROUNDS = 10 };
#define AFTER_EXEC "TEST_CHECK_LOCK"

/* The lock would go when the child has left the program's old table of descriptors. */
__attribute__((constructor)) static void check_lock_after_exec(void) {
    if (!getenv(AFTER_EXEC))
        return;
    struct flock lock = {.l_type = F_WRLCK};
    waitpid(-1, NULL, __WALL);
    _exit(fcntl(LOCKED, F_OFD_GETLK, &lock) != 0 || lock.l_type == F_UNLCK);
}

static bool is_close_range_refused;

static bool has_forked(void) {
    return waitid(P_ALL, 0, &(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT | __WCLONE) == 0 ||
           gc_stat(GC_STAT_FORKED_COLLECTIONS) > 0;
}

/* Helper threads are left out, because Linux before 5.11 drops the locks of any threaded program.
 */
static void exec_after_a_fork_pause(void) {
    int file = new_file();
    CHECK(dup2(file, LOCKED) == LOCKED && close(file) == 0);
    CHECK_EQ(fcntl(LOCKED, F_SETLK, &(struct flock){.l_type = F_WRLCK}), 0);
    set_options("fork_marking=on,markers=1");
    begin_with_live(8 * MIB);
    for (struct goal goal = goal_of(1); !is_child_marking() && !is_met(&goal);)
        KEEP(gc_malloc_atomic(4 * KIB));
    CHECK(is_close_range_refused || has_forked());
    execle("/proc/self/exe", "after", (char *)NULL, (char *[]){AFTER_EXEC "=1", NULL});
    FAIL("exec: %s", strerror(errno));
}

/* On one processor, the program mostly gets to `exec` before a new child has run at all. */
INHERITANCE_TEST(record_lock_outlasts_exec) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
    for (int round = 0; round < ROUNDS; round++)
        CHECK_EQ(run_in_child(exec_after_a_fork_pause), 0);
}

INHERITANCE_TEST(record_lock_outlasts_exec_where_close_range_is_refused) {
    refuse(__NR_close_range, ENOSYS);
    is_close_range_refused = true;
    CHECK_EQ(run_in_child(exec_after_a_fork_pause), 0);
}
