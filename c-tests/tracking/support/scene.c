/* Scenes and the kinds of holder: see scene.h. */
#include "../scene.h"

#include <stdatomic.h>
#include <unistd.h>

enum { PLACES = 512, CYCLES_PER_ACT = 5, WRITES_IN_BURST = 40 };

const struct script small_holders = {.holder_count = 40000, .holder_size = 48};
const struct script large_holder = {.holder_count = 1, .holder_size = 2 * MIB};

struct place {
    size_t word; /* counted through all the holders */
    uint64_t serial;
};

/* It is scanned, but what changes is in the atomic `places` and `rng`. */
struct scene {
    struct script script;
    void **holders;
    struct place *places;
    struct rng *rng;
};

static size_t words_per_holder(const struct scene *scene) {
    return scene->script.holder_size / sizeof(void *);
}

static void **address_of(const struct scene *scene, const struct place *place) {
    void *holder = scene->holders[place->word / words_per_holder(scene)];
    void **words = scene->script.words_of ? scene->script.words_of(holder) : holder;
    return words + place->word % words_per_holder(scene);
}

static struct token *token_at(const struct scene *scene, const struct place *place) {
    struct token *token = *address_of(scene, place);
    check_token(token, place->serial);
    return token;
}

static void put(const struct scene *scene, struct place *place, struct token *token) {
    place->serial = token->serial;
    if (scene->script.write)
        scene->script.write(address_of(scene, place), token);
    else
        *address_of(scene, place) = token;
}

/* Each place has a stripe of the words to itself. Some take its very first or very last word. */
static size_t choose_word(const struct scene *scene, size_t index) {
    size_t words = scene->script.holder_count * words_per_holder(scene);
    size_t start = index * words / PLACES, end = (index + 1) * words / PLACES;
    if (index % 4 == 0)
        return start;
    return index % 4 == 3 ? end - 1 : start + rng_below(scene->rng, end - start);
}

struct scene *new_scene(struct script script) {
    static _Atomic uint64_t scenes;
    struct scene *scene = gc_malloc(sizeof *scene);
    *scene = (struct scene){script, gc_calloc(script.holder_count, sizeof(void *)),
                            gc_malloc_atomic(PLACES * sizeof(struct place)),
                            gc_malloc_atomic(sizeof(struct rng))};
    *scene->rng = rng_new(scenes++);
    for (size_t i = 0; i < script.holder_count; i++) {
        scene->holders[i] = (script.allocate ? script.allocate : gc_malloc)(script.holder_size);
        CHECK(scene->holders[i] != NULL);
    }
    for (size_t i = 0; i < PLACES; i++) {
        scene->places[i].word = choose_word(scene, i);
        put(scene, &scene->places[i], new_token());
    }
    return scene;
}

static struct place *any_place(const struct scene *scene) {
    return &scene->places[rng_below(scene->rng, PLACES)];
}

/* A minor cycle can lose the new token. A concurrent one can lose either of the swapped ones. */
static NOINLINE void write_once(struct scene *scene) {
    struct place *one = any_place(scene), *other = any_place(scene);
    struct token *first = token_at(scene, one), *second = token_at(scene, other);
    put(scene, one, second);
    put(scene, other, rng_below(scene->rng, 2) ? first : new_token());

    if (scene->script.replace_holder &&
        rng_below(scene->rng, scene->script.holder_size) < 8 * KIB) {
        void **holder = &scene->holders[any_place(scene)->word / words_per_holder(scene)];
        *holder = scene->script.replace_holder(*holder, scene->script.holder_size);
    }
}

void write_tokens(struct scene *scene) {
    for (int i = 0; i < WRITES_IN_BURST; i++)
        write_once(scene);
    scrub();
}

void check_scene(const struct scene *scene) {
    for (size_t i = 0; i < PLACES; i++)
        token_at(scene, &scene->places[i]);
}

void play(struct scene *scene, unsigned cycles) {
    uint64_t checked_at = 0;
    for (struct goal goal = goal_of(cycles); !is_met(&goal);) {
        write_once(scene);
        scrub();
        make_some_garbage();
        if (checked_at != gc_stat(GC_STAT_COLLECTIONS)) {
            checked_at = gc_stat(GC_STAT_COLLECTIONS);
            check_scene(scene);
        }
    }
    check_scene(scene);
}

void perform(struct script script) {
    struct scene *scene = new_scene(script);
    play(scene, CYCLES_PER_ACT);
    gc_collect();
    play(scene, CYCLES_PER_ACT);
    CHECK_EQ(gc_stat(GC_STAT_WRITE_TRACKING), !forces(FORKED));
}

void write_by_read(void **place, void *token) {
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    CHECK_EQ(write(ends[1], &token, sizeof token), sizeof token);
    CHECK_EQ(read(ends[0], place, sizeof token), sizeof token);
    close(ends[0]);
    close(ends[1]);
}

struct vector {
    size_t length;
    void **side_buffer;
    void *words[];
};

static void trace_vector(void *object, gc_visitor *visitor) {
    struct vector *vector = object;
    size_t length = __atomic_load_n(&vector->length, __ATOMIC_ACQUIRE);
    void **words = vector->side_buffer ? vector->side_buffer : vector->words;
    for (size_t i = 0; i < length; i++)
        if (words[i])
            gc_visit(visitor, words[i]);
}

static void drop_vector(void *object) {
    free(side_buffer_words(object));
}

static gc_type self_contained_type, side_buffer_type;

static struct vector *new_vector(gc_type type, size_t size, void **side_buffer) {
    struct vector *vector = gc_malloc_typed(type, sizeof *vector + (side_buffer ? 0 : size));
    CHECK(vector != NULL);
    vector->side_buffer = side_buffer;
    __atomic_store_n(&vector->length, size / sizeof(void *), __ATOMIC_RELEASE);
    return vector;
}

void *new_self_contained(size_t size) {
    if (!self_contained_type)
        self_contained_type =
            gc_register_type("vector", trace_vector, NULL, GC_TYPE_SELF_CONTAINED);
    return new_vector(self_contained_type, size, NULL);
}

void *new_with_side_buffer(size_t size) {
    if (!side_buffer_type)
        side_buffer_type = gc_register_type("buffered vector", trace_vector, drop_vector, 0);
    return new_vector(side_buffer_type, size, calloc(1, size));
}

void **self_contained_words(void *holder) {
    return ((struct vector *)holder)->words;
}

void **side_buffer_words(void *holder) {
    return ((struct vector *)holder)->side_buffer;
}
