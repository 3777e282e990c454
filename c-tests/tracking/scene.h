/* A scene is a set of old objects, the holders, which are the only holders of younger tokens.
 *
 * To play it is to put new tokens in its places and to swap old ones between them, while cycles
 * run. Each cycle is followed by a check of every place. The places are far apart and are written
 * rarely, because a page that is written twice gives the collector a second chance. */
#ifndef SCENE_H
#define SCENE_H

#include "cycles.h"

struct scene;

/* Only the first two fields are required. */
struct script {
    size_t holder_count, holder_size;
    void *(*allocate)(size_t size);                     /* gc_malloc */
    void **(*words_of)(void *holder);                   /* the holder itself */
    void (*write)(void **place, void *token);           /* a plain store */
    void *(*replace_holder)(void *holder, size_t size); /* now and then, keeping its contents */
};

extern const struct script small_holders, large_holder;

struct scene *new_scene(struct script script);
void play(struct scene *scene, unsigned cycles);

/* Makes some writes with no garbage in between, so that they are still news to the collector. */
void write_tokens(struct scene *scene);
void check_scene(const struct scene *scene);

/* Plays a new scene before and after a gc_collect, which makes objects old in another way. */
void perform(struct script script);

/* A `write` by the kernel: the pointer arrives through read(2). */
void write_by_read(void **place, void *token);

/* Typed holders, for `allocate` and `words_of`. */
void *new_self_contained(size_t size);
void **self_contained_words(void *holder);
void *new_with_side_buffer(size_t size);
void **side_buffer_words(void *holder);

#endif
