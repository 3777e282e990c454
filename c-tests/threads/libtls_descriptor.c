/* A library for dlopen whose thread-local is reached through a TLS descriptor: see rules.mk. */

/* Small enough for the loader's spare static space, which it prefers for descriptors. */
static _Thread_local void *slot;

void **thread_slot(void) {
    return &slot;
}
