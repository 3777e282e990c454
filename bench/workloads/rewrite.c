/* A simulation that rewrites its whole heap, 48 MiB at scale 1: every pass gives each particle a
 * new state. All old pages are written between any two collections, so tracking writes only costs.
 */
#include "bench.h"

enum { PARTICLES = 700000, PASSES = 10 };

struct state {
    struct particle *particle;
    uint64_t position, speed;
};

struct particle {
    struct state *state;
    struct particle *neighbour;
    uint64_t moves;
};

static void set_state(struct particle *particle, uint64_t position, uint64_t speed) {
    particle->state = allocate(sizeof *particle->state);
    *particle->state = (struct state){particle, position, speed};
}

static void move(struct particle *particle) {
    struct state *old = particle->state;
    uint64_t pull = particle->neighbour->state->position % 8;
    set_state(particle, (old->position + old->speed) % 1000003, (old->speed + pull) % 1009);
    particle->moves++;
    RELEASE(old);
}

uint64_t workload(void) {
    size_t count = scaled(PARTICLES);
    struct particle **particles = allocate(count * sizeof *particles);
    for (size_t i = 0; i < count; i++) {
        struct particle *particle = particles[i] = allocate(sizeof *particle);
        *particle = (struct particle){.neighbour = particles[i > 0 ? i - 1 : 0]};
        set_state(particle, i, i % 7);
    }
    start_up_done();

    uint64_t checksum = 0;
    for (int pass = 0; pass < PASSES; pass++) {
        for (size_t i = 0; i < count; i++) {
            move(particles[i]);
            checksum = mix(checksum, particles[i]->state->position + particles[i]->moves);
            stalls_tick_every(i, 512);
        }
    }
    return checksum;
}
