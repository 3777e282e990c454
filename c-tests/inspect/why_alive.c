/* gc_why_alive names the root and every step, and agrees with the collector about what lives. */
#include "../threads/fiber.h"
#include "../threads/workers.h"

#include <dlfcn.h>
#include <stdarg.h>

enum { SIZE = 48 };

static void *volatile global;
static char answer[4 * KIB];

static FILE *open_answer(void) {
    return fmemopen(answer, sizeof answer, "w");
}

/* The object's address exists only as the argument. */
static NOINLINE int ask_into(FILE *out, hidden object) {
    return gc_why_alive((void *)~object, out);
}

static int ask(hidden object) {
    FILE *out = open_answer();
    scrub();
    int result = ask_into(out, object);
    fclose(out);
    return result;
}

/* Fills in a format. Each address is a `hidden`, written with %p. */
static NOINLINE const char *text(const char *format, ...) {
    static char result[sizeof answer];
    va_list arguments;
    va_start(arguments, format);
    char *end = result;
    for (; *format; format++) {
        if (*format != '%')
            *end++ = *format;
        else if (*++format == 'p')
            end += sprintf(end, "%p", reveal(va_arg(arguments, hidden)));
        else
            end += sprintf(end, "%d", va_arg(arguments, int));
    }
    va_end(arguments);
    *end = '\0';
    return result;
}

#define CHECK_ALIVE(object, ...)                                                                   \
    do {                                                                                           \
        int result = ask(object);                                                                  \
        CHECK_CONTAINS(answer, text(__VA_ARGS__));                                                 \
        CHECK_EQ(result, 1);                                                                       \
    } while (0)

static void check_unreachable(hidden object) {
    int result = ask(object);
    CHECK_CONTAINS(answer, "is unreachable\n");
    CHECK_EQ(result, 0);
}

/* Objects are built while nothing is collected, so that the cases can keep them all hidden. */
static NOINLINE hidden new_object(size_t size) {
    gc_disable();
    return hide(gc_malloc(size));
}

static NOINLINE void point(hidden from, size_t offset, hidden to) {
    store_revealed((char *)reveal(from) + offset, to, 0);
}

static hidden new_global_object(void) {
    hidden object = new_object(SIZE);
    store_revealed(&global, object, 0);
    return object;
}

/* ---- Paths ---- */

TEST(argument_is_no_root_and_asking_keeps_nothing_alive) {
    hidden object = new_object(SIZE);
    check_unreachable(object);
    check_unreachable(object);
    collect();
    CHECK_EQ(ask(object), 0);
    CHECK_CONTAINS(answer, "is in no object");
    CHECK_EQ(ask(hide(NULL)), 0);
    CHECK_EQ(ask(hide(answer)), 0);
}

TEST(path_is_the_shortest_and_gives_types_sizes_and_offsets) {
    hidden top = new_global_object(), goal = new_object(16), near = new_object(32);
    hidden detour[] = {top, new_object(SIZE), new_object(SIZE), goal, top};
    for (size_t i = 1; i < COUNT_OF(detour); i++)
        point(detour[i - 1], 0, detour[i]);
    point(top, 40, near);
    point(near, 24, goal);
    store_revealed(&global, top, 7);
    CHECK_ALIVE(~(~goal + 3),
                "\n  -> %p+7 (object, 48 bytes), pointer at offset 40"
                "\n  -> %p (object, 32 bytes), pointer at offset 24"
                "\n  -> %p (object, 16 bytes)\n",
                top, near, goal);
    global = NULL;
    check_unreachable(goal);
}

struct box {
    void *ignored, *traced, **side;
};

static void trace_box(void *object, gc_visitor *visitor) {
    struct box *box = object;
    gc_visit(visitor, box->traced);
    gc_visit(visitor, box->side ? *box->side : NULL);
}

static NOINLINE hidden new_box(hidden ignored, hidden traced, void **side) {
    gc_type type = gc_register_type("b\xc3\xb6x\n%s\xff", trace_box, NULL, 0);
    struct box *box = global = gc_malloc_typed(type, SIZE);
    *box = (struct box){reveal(ignored), reveal(traced), side};
    return hide(box);
}

TEST(typed_object_leads_only_where_its_trace_does) {
    hidden ignored = new_object(SIZE), traced = new_object(SIZE), aside = new_object(SIZE);
    void **side = malloc(sizeof *side);
    store_revealed(side, aside, 0);
    hidden box = new_box(ignored, traced, side);
    CHECK_ALIVE(traced, "%p (b\xc3\xb6x\\n", box);
    CHECK_CONTAINS(answer, "%s\\xff, 48 bytes), pointer at offset 8\n");
    CHECK_ALIVE(aside, "pointer from its trace callback\n  -> %p", aside);
    check_unreachable(ignored);
    free(side);
}

static NOINLINE hidden new_ephemeron(hidden key, hidden value) {
    return hide(gc_ephemeron_new(reveal(key), reveal(value)));
}

TEST(ephemeron_leads_to_its_value_only_while_it_and_its_key_live) {
    hidden top = new_global_object(), key = new_object(SIZE), value = new_object(SIZE);
    hidden ephemeron = new_ephemeron(key, value), between = new_object(SIZE);
    point(top, 0, between);
    point(top, 8, ephemeron);
    point(value, 0, key);
    check_unreachable(key);
    check_unreachable(value);
    point(between, 0, key);
    CHECK_ALIVE(value, "%p (object, 48 bytes), its value in ephemeron %p\n", key, ephemeron);
    point(top, 8, key);
    check_unreachable(value);
    point(between, 0, ephemeron);
    CHECK_ALIVE(value, "its value while key %p lives\n  -> %p", key, value);
    point(between, 0, new_ephemeron(hide(answer), value));
    CHECK_ALIVE(value, "its value\n  -> %p", value);
}

static void finalize(void *object, void *data) {
    (void)object, (void)data;
}

static NOINLINE void set_finalizer(hidden object, hidden data) {
    gc_set_finalizer(reveal(object), finalize, reveal(data));
}

TEST(finalizer_data_lives_through_its_object) {
    hidden object = new_global_object(), data = new_object(SIZE);
    set_finalizer(object, data);
    CHECK_ALIVE(data, "%p (object, 48 bytes), its finalizer's data\n  -> %p", object, data);
    global = NULL;
    check_unreachable(data);
}

static NOINLINE hidden new_chain(size_t length) {
    void *last = global = gc_malloc(16);
    while (--length > 0) {
        void **link = gc_malloc(16);
        *link = global;
        global = link;
    }
    return hide(last);
}

TEST(long_path_is_printed_whole, .skip = STRESS) {
    size_t length = scaled(100000, 1000), lines = 0;
    hidden last = new_chain(length);
    FILE *out = tmpfile();
    scrub();
    CHECK_EQ(ask_into(out, last), 1);
    rewind(out);
    while (fgets(answer, sizeof answer, out))
        lines++;
    CHECK_EQ(lines, 1 + length);
    fclose(out);
}

/* ---- Roots ---- */

TEST(global_is_named_by_its_symbol_or_else_by_its_module, .skip = MEMCHECK) {
    CHECK_ALIVE(new_global_object(), "why_alive+0x");
    void *library = dlopen(library_path("libroots.so"), RTLD_NOW);
    hidden object = new_object(SIZE);
    store_revealed(dlsym(library, "library_global"), object, 0);
    CHECK_ALIVE(object, "global library_global in /");
    CHECK_CONTAINS(answer, "/libroots.so\n");
}

TEST(stack_slot_and_thread_local_are_named_with_their_thread) {
    static _Thread_local void *own;
    void *volatile local;
    hidden first = new_object(SIZE), second = new_object(SIZE);
    store_revealed(&local, first, 0);
    store_revealed(&own, second, 0);
    CHECK_ALIVE(first, "stack slot %p of thread %d (", hide((void *)&local), gettid());
    CHECK_ALIVE(second, "thread-local %p of thread %d (", hide(&own), gettid());
    set_options("roots=precise");
    check_unreachable(first);
}

static void visit_slot(void *slot, gc_visitor *visitor) {
    gc_visit(visitor, *(void **)slot);
}

TEST(registered_roots_are_named) {
    void **slots = calloc(6, sizeof *slots);
    hidden objects[6];
    for (size_t i = 0; i < COUNT_OF(objects); i++)
        store_revealed(&slots[i], objects[i] = new_object(SIZE), 0);
    gc_add_root(&slots[0]);
    gc_add_root_range(&slots[1], 3 * sizeof *slots);
    gc_add_root_visitor(visit_slot, &slots[4]);
    CHECK_ALIVE(objects[0], "registered root %p\n", hide(slots));
    CHECK_ALIVE(objects[3], "offset 16 of registered range %p\n", hide(&slots[1]));
    CHECK_ALIVE(objects[4], "root visitor ");
    check_unreachable(objects[5]);
    free(slots);
}

static NOINLINE hidden new_uncollectable(void) {
    return hide(gc_malloc_uncollectable(SIZE));
}

TEST(uncollectable_object_is_its_own_root) {
    hidden object = new_object(SIZE), holder = new_uncollectable();
    point(holder, 8, object);
    CHECK_ALIVE(object, "an uncollectable object\n  -> %p (uncollectable", holder);
}

static hidden handed_over;

static void hold_on_fiber(void) {
    void *volatile local;
    store_revealed(&local, handed_over, 0);
    yield();
    KEEP(local);
}

TEST(suspended_fiber_is_named, .skip = CHECKERS) {
    handed_over = new_object(SIZE);
    struct fiber *fiber = new_fiber(hold_on_fiber);
    resume(fiber);
    CHECK_ALIVE(handed_over, " of registered stack 0x");
    free_fiber(fiber);
}

/* ask_holding_in_REGISTER(object, out) calls gc_why_alive with a copy in that register. */
__asm__(".pushsection .text\n"
        ".irp holder, rbx, rbp, r12, r13, r14, r15\n"
        "ask_holding_in_\\holder:\n"
        "    push %\\holder\n"
        "    not %rdi\n"
        "    mov %rdi, %\\holder\n"
        "    call gc_why_alive@PLT\n"
        "    pop %\\holder\n"
        "    ret\n"
        ".endr\n"
        ".popsection");

#define CALLEE_SAVED(X) X(rbx) X(rbp) X(r12) X(r13) X(r14) X(r15)
#define CALLER_SAVED(X) X(rax) X(rcx) X(rdx) X(rsi) X(rdi) X(r8) X(r9) X(r10) X(r11)

static void check_own_register(int (*ask_holding)(hidden, FILE *), const char *name) {
    FILE *out = open_answer();
    hidden object = new_object(SIZE);
    scrub();
    CHECK_EQ(ask_holding(object, out), 1);
    fclose(out);
    CHECK_CONTAINS(answer, text(name, gettid()));
}

TEST(callers_registers_are_named) {
#define CHECK_OWN(name)                                                                            \
    int ask_holding_in_##name(hidden, FILE *);                                                     \
    check_own_register(ask_holding_in_##name, "register " #name " of thread %d");
    CALLEE_SAVED(CHECK_OWN)
}

/* What threads/support/hold.S works with. */
atomic_bool holding, released;
long waiting_call[4] = {-1};
static atomic_int holder_id;

static void *run_holder(void *hold) {
    holder_id = gettid();
    scrub();
    ((void (*)(hidden))hold)(handed_over);
    return NULL;
}

static void check_other_thread(void (*hold)(hidden), const char *name) {
    handed_over = new_object(SIZE);
    holding = released = false;
    pthread_t thread = start_thread(run_holder, (void *)hold);
    while (!holding)
        doze();
    CHECK_ALIVE(handed_over, name);
    CHECK_CONTAINS(answer, text(" of thread %d (", holder_id));
    released = true;
    join_thread(thread);
}

TEST(stopped_threads_registers_are_named, .only = "blocks list memcheck asan") {
#define CHECK_HELD(place, name)                                                                    \
    void hold_in_##place(hidden);                                                                  \
    check_other_thread(hold_in_##place, name);
#define CHECK_OTHER(name) CHECK_HELD(name, "register " #name " ")
    CHECK_OTHER(rax)
    CHECK_HELD(bottom_of_red_zone, "stack slot 0x")
    if (under(CHECKERS))
        return;
    CALLEE_SAVED(CHECK_OTHER)
    CALLER_SAVED(CHECK_OTHER)
    CHECK_HELD(top_of_xmm15, "a vector register")
}

/* ---- Circumstances ---- */

TEST(asking_does_not_disturb_threads_or_collections_under_way, .skip = SLOW) {
    hidden last = new_chain(20);
    struct crew *crew = start_crew(2, churn);
    uint64_t enough = gc_stat(GC_STAT_COLLECTIONS) + 3;
    while (gc_stat(GC_STAT_COLLECTIONS) < enough) {
        CHECK_ALIVE(last, "-> %p", last);
        doze();
    }
    stop_crew(crew);
}

TEST(null_stream_is_stderr_and_a_broken_one_fails) {
    hidden object = new_global_object();
    capture_stderr();
    errno = EDOM;
    CHECK_EQ(ask_into(NULL, object), 1);
    CHECK_EQ(errno, EDOM);
    CHECK_CONTAINS(captured_stderr(), "(object, 48 bytes)\n");
    FILE *read_only = fmemopen(answer, sizeof answer, "r");
    CHECK_FAILS(ask_into(read_only, object), -1, EBADF);
    fclose(read_only);
}

TEST(asking_needs_a_region, .no_region = true, .only = "blocks") {
    capture_stderr();
    CHECK_FAILS(gc_why_alive(NULL, stdout), -1, EINVAL);
    CHECK_MESSAGE("gc_why_alive", "gc_begin");
}

TEST(lack_of_memory_is_an_error, .only = "blocks list") {
    hidden last = new_chain(1000);
    limit_address_space(0);
    CHECK_FAILS(ask_into(stdout, last), -1, ENOMEM);
}
