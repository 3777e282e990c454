/* A library that roots.c opens late, to keep pointers in its variables. */

void *library_global;
static _Thread_local void *library_thread_local;

void **thread_local_slot(void) {
    return &library_thread_local;
}
