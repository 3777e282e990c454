/* A thread that never calls the library again is stopped, and its roots are found.
 *
 * Each case puts an object's only pointer in one place of one thread. It does so with the thread
 * spinning, asleep and blocked in read, and with the main thread as holder and as collector. */
#include "workers.h"

#include <dlfcn.h>
#include <sys/syscall.h>
#include <time.h>

enum { OBJECT_SIZE = 48, KEYS_INSIDE_THREAD_DESCRIPTOR = 32 };

enum waiting { SPINNING, ASLEEP, READING };

/* Shared with support/hold.S. */
atomic_bool holding, released;
struct system_call {
    long number, arguments[3];
} waiting_call;

typedef void hold_fn(hidden object);
hold_fn hold_in_rax, hold_in_rbx, hold_in_rcx, hold_in_rdx, hold_in_rsi, hold_in_rdi, hold_in_rbp,
    hold_in_r8, hold_in_r9, hold_in_r10, hold_in_r11, hold_in_r12, hold_in_r13, hold_in_r14,
    hold_in_r15, hold_in_xmm0, hold_in_top_of_xmm15, hold_in_top_of_ymm7, hold_in_top_of_zmm31,
    hold_in_top_of_red_zone, hold_in_bottom_of_red_zone, hold_in_no_place;

static struct {
    hold_fn *hold;
    hidden object;
    int pipe[2];
    bool survived;
} trial;

static void *hold(void *unused) {
    scrub();
    trial.hold(trial.object);
    return unused;
}

static void *collect_while_held(void *unused) {
    while (!holding)
        doze();
    doze();
    /* The second stop finds the thread as the first one left it. */
    collect();
    collect();
    trial.survived = is_intact(trial.object, OBJECT_SIZE);
    released = true;
    CHECK_EQ(write(trial.pipe[1], "", 1), 1);
    return unused;
}

static struct system_call call_for(enum waiting waiting) {
    static const struct timespec nap = {.tv_nsec = 2000000};
    static char byte;
    if (waiting == ASLEEP)
        return (struct system_call){SYS_nanosleep, {(long)&nap}};
    if (waiting == READING)
        return (struct system_call){SYS_read, {trial.pipe[0], (long)&byte, 1}};
    return (struct system_call){.number = -1};
}

static bool survives(hold_fn *place, enum waiting waiting, bool main_holds) {
    CHECK_EQ(pipe(trial.pipe), 0);
    waiting_call = call_for(waiting);
    holding = released = false;
    trial.hold = place;
    trial.object = new_hidden(OBJECT_SIZE);
    scrub();

    pthread_t other = start_thread(main_holds ? collect_while_held : hold, NULL);
    (main_holds ? hold : collect_while_held)(NULL);
    join_thread(other);
    close(trial.pipe[0]);
    close(trial.pipe[1]);
    return trial.survived;
}

/* Memcheck counts as a leak what glibc allocates for the main thread and never frees. */
static bool place_needs_malloc;

static void check_place(const char *name, hold_fn *place, enum waiting last_way) {
    static const char *const ways[] = {"spinning", "asleep", "in read"};
    int main_may_hold = !(place_needs_malloc && under(MEMCHECK));
    for (enum waiting way = SPINNING; way <= last_way; way++)
        for (int main_holds = 0; main_holds <= main_may_hold; main_holds++)
            if (!survives(place, way, main_holds))
                FAIL("lost from %s of %s thread, %s", name, main_holds ? "the main" : "another",
                     ways[way]);
}

#define CHECK_WHILE_SPINNING(place) check_place(#place, hold_in_##place, SPINNING)
#define CHECK_WHILE_WAITING(place) check_place(#place, hold_in_##place, READING)

/* Without this, the other cases might pass on a stray copy of the pointer. */
TEST(stopped_thread_without_the_pointer_keeps_nothing) {
    for (enum waiting way = SPINNING; way <= READING; way++) {
        CHECK(!survives(hold_in_no_place, way, false));
        CHECK(!survives(hold_in_no_place, way, true));
    }
}

TEST(general_registers_of_stopped_thread_are_roots) {
    CHECK_WHILE_SPINNING(rax);
    CHECK_WHILE_SPINNING(rcx);
    CHECK_WHILE_SPINNING(rdx);
    CHECK_WHILE_SPINNING(rsi);
    CHECK_WHILE_SPINNING(rdi);
    CHECK_WHILE_SPINNING(r11);
    CHECK_WHILE_WAITING(rbx);
    CHECK_WHILE_WAITING(rbp);
    CHECK_WHILE_WAITING(r8);
    CHECK_WHILE_WAITING(r9);
    CHECK_WHILE_WAITING(r10);
    CHECK_WHILE_WAITING(r12);
    CHECK_WHILE_WAITING(r13);
    CHECK_WHILE_WAITING(r14);
    CHECK_WHILE_WAITING(r15);
}

TEST(sse_registers_of_stopped_thread_are_roots) {
    CHECK_WHILE_WAITING(xmm0);
    CHECK_WHILE_WAITING(top_of_xmm15);
}

TEST(avx_registers_of_stopped_thread_are_roots) {
    if (!__builtin_cpu_supports("avx2"))
        skip_case("this CPU has no AVX2");
    CHECK_WHILE_WAITING(top_of_ymm7);
}

/* Valgrind has no AVX-512. */
TEST(avx512_registers_of_stopped_thread_are_roots, .skip = MEMCHECK) {
    if (!__builtin_cpu_supports("avx512f"))
        skip_case("this CPU has no AVX-512");
    CHECK_WHILE_WAITING(top_of_zmm31);
}

TEST(red_zone_of_stopped_thread_is_a_root) {
    CHECK_WHILE_WAITING(top_of_red_zone);
    CHECK_WHILE_WAITING(bottom_of_red_zone);
}

static void hold_in_slot(void *volatile *slot, hidden object) {
    store_revealed(slot, object, 0);
    scrub();
    hold_in_no_place(hide(NULL));
    *slot = NULL;
}

/* Its address is taken, so AddressSanitizer moves this local to its fake stack. */
static void hold_in_local(hidden object) {
    void *local = NULL;
    hold_in_slot(&local, object);
}

TEST(stack_of_stopped_thread_is_a_root) {
    CHECK_WHILE_WAITING(local);
}

static void hold_in_thread_local(hidden object) {
    static _Thread_local void *slot;
    hold_in_slot(&slot, object);
}

TEST(thread_locals_of_stopped_thread_are_roots) {
    CHECK_WHILE_WAITING(thread_local);
}

/* The library is opened after both threads have joined the heap. */
static void hold_in_library_thread_local(hidden object) {
    void *library = dlopen(library_path("libthread_slots.so"), RTLD_NOW);
    CHECK(library != NULL);
    void **(*thread_slot)(void) = (void **(*)(void))dlsym(library, "thread_slot");
    hold_in_slot(thread_slot(), object);
    CHECK_EQ(dlclose(library), 0);
}

TEST(thread_locals_of_opened_library_are_roots) {
    place_needs_malloc = true;
    CHECK_WHILE_WAITING(library_thread_local);
}

static pthread_key_t key;

static NOINLINE void set_key(hidden object) {
    CHECK_EQ(pthread_setspecific(key, reveal(object)), 0);
}

static void hold_in_key(hidden object) {
    set_key(object);
    scrub();
    hold_in_no_place(hide(NULL));
    set_key(hide(NULL));
}

TEST(specific_values_of_stopped_thread_are_roots) {
    CHECK_EQ(pthread_key_create(&key, NULL), 0);
    CHECK_WHILE_WAITING(key);
}

/* glibc keeps the values of later keys in memory from malloc. */
TEST(specific_values_of_late_keys_are_roots) {
    place_needs_malloc = true;
    while (key < 3 * KEYS_INSIDE_THREAD_DESCRIPTOR)
        CHECK_EQ(pthread_key_create(&key, NULL), 0);
    CHECK_WHILE_WAITING(key);
}

/* Were this thread to run during a collection, the scan would sooner or later miss its list. */
static void juggle(void) {
    enum { LENGTH = 2, SLOTS = 4096, THROWS = 20000, STRIDE = 1237 };
    struct link *volatile *slots = gc_calloc(SLOTS, sizeof *slots);
    size_t at = 0;
    slots[at] = new_list(LENGTH);
    scrub();
    for (size_t i = 0; i < THROWS; i++) {
        size_t next = (at + STRIDE) % SLOTS;
        slots[next] = slots[at];
        slots[at] = NULL;
        at = next;
    }
    check_list(slots[at], LENGTH);
}

TEST(pointer_that_keeps_moving_is_found) {
    struct crew *jugglers = start_crew(2, juggle);
    for (size_t i = 0; i < scaled(50, 10); i++)
        collect_and_doze();
    stop_crew(jugglers);
}
