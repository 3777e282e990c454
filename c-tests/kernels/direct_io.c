/* No collection loses a direct read. Before Linux 6.5, a read that is under way while the process
 * is copied delivers no data if the program writes to the buffer's page meanwhile. */
#include "../threads/workers.h"
#include "../tracking/cycles.h"
#include "machine.h"

#include <fcntl.h>
#include <linux/aio_abi.h>
#include <sys/syscall.h>

enum { SECTOR = 512, PAGE = 4096, CYCLES = 4, ON_DISK = 'U' };

/* The counters share a page with the buffer, as neighbours in malloc's heap would. */
static struct page {
    _Alignas(SECTOR) char sector[SECTOR];
    atomic_size_t ticks, reads, lost, is_over;
} * page;

static void use_page(void *memory) {
    page = memset(memory, 0, sizeof *page);
}

static int open_disk(void) {
    int disk = open("/dev/slow", O_RDONLY | O_DIRECT);
    CHECK_GE(disk, 0);
    return disk;
}

static void count_read(long result) {
    CHECK_EQ(result, SECTOR);
    page->reads++;
    page->lost += page->sector[0] != ON_DISK;
    page->sector[0] = 0;
}

/* The disk is open only during a read, so a look at the descriptors proves nothing. */
static void *read_until_over(void *unused) {
    while (!page->is_over) {
        int disk = open_disk();
        count_read(pread(disk, page->sector, SECTOR, 0));
        close(disk);
    }
    return unused;
}

static void *read_inside_gc_blocking(void *unused) {
    return gc_blocking(read_until_over, unused);
}

static void tick_through_cycles(void (*between)(void)) {
    for (struct goal goal = goal_of(CYCLES); !is_met(&goal); page->ticks++) {
        between();
        allocate_unhurried();
    }
    page->is_over = true;
    CHECK_GE(page->reads, CYCLES);
    CHECK_EQ(page->lost, 0);
}

static void go_on(void) {
}

static void begin(void) {
    set_options("log=on");
    capture_stderr();
    begin_wanting_forks(ENOUGH_TO_FORK);
    use_page(aligned_alloc(PAGE, PAGE));
}

MACHINE_TEST(read_by_a_thread_outside_the_heap_arrives) {
    begin();
    start_plain_thread(read_until_over, NULL);
    tick_through_cycles(go_on);
    check_forking_was_refused("direct I/O");
}

MACHINE_TEST(read_into_an_object_inside_gc_blocking_arrives) {
    begin();
    uintptr_t object = (uintptr_t)gc_malloc_atomic(2 * PAGE);
    use_page((void *)((object + PAGE - 1) / PAGE * PAGE));
    start_thread(read_inside_gc_blocking, NULL);
    tick_through_cycles(go_on);
    check_forking_was_refused("direct I/O");
}

/* The thread takes the stop signal only once its read has returned. */
MACHINE_TEST(reader_that_a_pause_stops_keeps_short_pauses) {
    begin();
    start_thread(read_until_over, NULL);
    tick_through_cycles(go_on);
    CHECK_GE(gc_stat(GC_STAT_FORKED_COLLECTIONS), 1);
}

static aio_context_t context;
static struct iocb request;

static void submit(void) {
    CHECK_EQ(syscall(SYS_io_submit, context, 1, &(struct iocb *){&request}), 1);
}

static void keep_a_read_under_way(void) {
    struct io_event event;
    if (syscall(SYS_io_getevents, context, 0, 1, &event, &(struct timespec){0}) == 1) {
        count_read(event.res);
        submit();
    }
}

/* Each read waits behind others, so that it is still under way when a pause ends. */
static void crowd_the_disk(void) {
    enum { OTHERS = 20 };
    pid_t parent = getpid();
    for (int i = 0; i < OTHERS; i++) {
        if (fork() != 0)
            continue;
        void *sector = aligned_alloc(SECTOR, SECTOR);
        for (int disk = open_disk(); getppid() == parent;)
            CHECK_EQ(pread(disk, sector, SECTOR, 0), SECTOR);
        _exit(EXIT_SUCCESS);
    }
}

MACHINE_TEST(asynchronous_read_of_a_single_thread_arrives) {
    crowd_the_disk();
    begin();
    CHECK_EQ(syscall(SYS_io_setup, 1, &context), 0);
    request = (struct iocb){.aio_lio_opcode = IOCB_CMD_PREAD,
                            .aio_fildes = open_disk(),
                            .aio_buf = (uintptr_t)page->sector,
                            .aio_nbytes = SECTOR};
    submit();
    tick_through_cycles(keep_a_read_under_way);
    check_forking_was_refused("direct I/O");
}
