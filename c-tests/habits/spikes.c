/* After a spike, memory comes back by itself to what a fresh process would use. */
#include "habits.h"

#define SPIKE_BYTES (128 * MIB)
/* Minor collections leave old garbage until 16 times its size has been allocated. */
#define MOST_GARBAGE (20 * SPIKE_BYTES)
#define STEADY_BYTES (64 * MIB)

static size_t most_resident_during_litter(size_t bytes) {
    size_t most = 0;
    for (size_t done = 0; done < bytes; done += MIB) {
        litter(MIB);
        size_t resident = resident_bytes();
        most = resident > most ? resident : most;
    }
    return most;
}

static void check_steady_garbage_undoes_a_spike(void) {
    size_t fresh = most_resident_during_litter(STEADY_BYTES);
    hold(SPIKE_BYTES);
    let_go();
    for (size_t done = 0; done < MOST_GARBAGE && resident_bytes() > fresh + SLACK; done += MIB)
        litter(MIB);
    CHECK_LE(most_resident_during_litter(STEADY_BYTES), fresh + SLACK);
}

TEST(steady_garbage_undoes_a_spike, .only = "blocks") {
    check_steady_garbage_undoes_a_spike();
}

TEST(steady_garbage_undoes_a_spike_while_writes_are_tracked, .only = "blocks",
     .options = "generational=on,concurrent=on") {
    check_steady_garbage_undoes_a_spike();
}

/* With one marker, the collector has no other reason to start a thread. */
TEST(trickle_undoes_a_spike_with_no_signal_or_thread, .only = "blocks", .options = "markers=1") {
    size_t fresh = most_resident_during_litter(MIB);
    hold(SPIKE_BYTES);
    let_go();
    trickle_until_resident(4 * KIB, fresh + SLACK);
    CHECK_EQ(process_status("Threads"), 1);
}
