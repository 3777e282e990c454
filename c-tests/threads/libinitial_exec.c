/* A library for dlopen whose thread-local is at a fixed offset from the thread pointer. */

static _Thread_local void *slot __attribute__((tls_model("initial-exec")));

void **thread_slot(void) {
    return &slot;
}
