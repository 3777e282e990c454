/* What a server's thread holds for one client: a few small objects, each of a different size. */
#ifndef SESSION_H
#define SESSION_H

#include "habit.h"

struct field {
    struct field *next;
    unsigned char *text;
};

/* A list of fields that grow by `size_step`, each with a pointer-free text of its own size. */
static inline struct field *open_session(size_t fields, size_t size_step) {
    struct field *session = NULL;
    for (size_t i = 0; i < fields; i++) {
        size_t size = sizeof(struct field) + i * size_step;
        struct field *field = allocate(size);
        *field = (struct field){session, allocate_atomic(size)};
        field->text[0] = (unsigned char)i;
        session = field;
    }
    return session;
}

/* A checksum, in the form that a thread returns. */
static inline void *read_session(const struct field *session) {
    uint64_t checksum = 0;
    for (; session; session = session->next)
        checksum = mix(checksum, session->text[0]);
    return (void *)(uintptr_t)checksum;
}

static inline uint64_t join(pthread_t thread) {
    void *checksum;
    require(THREAD_JOIN(thread, &checksum) == 0, "cannot join a thread");
    return (uintptr_t)checksum;
}

#endif
