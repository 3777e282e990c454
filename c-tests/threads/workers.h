/* Threads for cases to start, ways to keep them in step, and work for them to do. */
#ifndef WORKERS_H
#define WORKERS_H

#include "test.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

/* The signal that stops threads, unless the option `signal` names another. */
#define STOP_SIGNAL SIGPWR

typedef void *thread_fn(void *);

/* A thread from gc_thread_create, and its result. */
pthread_t start_thread(thread_fn *body, void *argument);
void *join_thread(pthread_t thread);

/* A thread from pthread_create, of which the collector is told nothing, and its result. */
pthread_t start_plain_thread(thread_fn *body, void *argument);
void *join_plain_thread(pthread_t thread);

/* Two threads take turns through one shared stage. Neither function calls the collector. */
enum stage { STARTING, READY, RELEASED };
void reach(enum stage stage);
void await(enum stage stage);
bool has_reached(enum stage stage);

/* Lets other threads run for a moment. */
void doze(void);

/* A list whose every link says where it belongs, so that a reused cell can't pass for it. */
struct link;
struct link *new_list(size_t length);
void check_list(const struct link *list, size_t length);

/* Builds a list, makes garbage, and checks the list. */
void churn(void);

/* A crew is `count` threads that each call `task` over and over, and at least once. */
struct crew;
struct crew *start_crew(size_t count, void (*task)(void));
void stop_crew(struct crew *crew);

/* A task for a crew: a collection, and then time for the other threads to get on. */
void collect_and_doze(void);

/* Allocates an object and keeps it in a local while `wait` runs. It must be intact afterwards. */
void hold_object_during(void (*wait)(void));

/* Something to do while holding an object: reaches READY and awaits RELEASED. */
void wait_for_release(void);

/* The other side: awaits READY, checks that a collection frees garbage, and reaches RELEASED. */
void collect_and_release(void);

/* Collects, and checks that this was no empty gesture. */
void check_collection_frees_garbage(void);

#endif
