/* A library for dlopen, with a thread-local that can hold a pointer. */

/* Too large for the loader's spare static space, so each thread's copy comes from malloc. */
static _Thread_local void *thread_slots[1024];

void **thread_slot(void) {
    return &thread_slots[1023];
}
