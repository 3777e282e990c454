/* Indexes the words of a text and prints the most frequent ones with the lines that hold them.
 *
 * Every word read, every line reference and every outgrown table is allocated and then simply
 * forgotten. The program tells the collector nothing about its pointers. */
#include <inttypes.h>
#include <locale.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wctype.h>

#include "gc.h"
#include "source.h"

enum { FIRST_BUCKETS = 8, WORDS_SHOWN = 10, LINES_SHOWN = 8 };

/* Some editors save an accented letter as the plain letter and one of these. */
enum { FIRST_COMBINING_MARK = 0x300, LAST_COMBINING_MARK = 0x36F };

typedef struct Line {
    size_t number;
    struct Line *next;
} Line;

typedef struct Word {
    const char *text;
    size_t count;
    Line *first_line, *last_line;
    struct Word *next_in_bucket;
} Word;

typedef struct {
    Word **buckets;
    size_t bucket_count, distinct, total;
} Index;

static void *checked(void *object) {
    if (!object) {
        fputs("demo: out of memory\n", stderr);
        exit(EXIT_FAILURE);
    }
    return object;
}

/* Returns the link that points to the word, or the empty link where it belongs. */
static Word **find(const Index *index, const char *text) {
    size_t hash = 0;
    for (const char *c = text; *c; c++)
        hash = hash * 31 + (unsigned char)*c;
    Word **link = &index->buckets[hash % index->bucket_count];
    while (*link && strcmp((*link)->text, text) != 0)
        link = &(*link)->next_in_bucket;
    return link;
}

static Word **list_words(const Index *index) {
    Word **words = checked(gc_calloc(index->distinct, sizeof *words));
    size_t count = 0;
    for (size_t i = 0; i < index->bucket_count; i++)
        for (Word *word = index->buckets[i]; word; word = word->next_in_bucket)
            words[count++] = word;
    return words;
}

static void grow(Index *index) {
    Word **words = list_words(index);
    index->bucket_count = 2 * index->bucket_count + FIRST_BUCKETS;
    index->buckets = checked(gc_calloc(index->bucket_count, sizeof *index->buckets));
    for (size_t i = 0; i < index->distinct; i++) {
        words[i]->next_in_bucket = NULL;
        *find(index, words[i]->text) = words[i];
    }
}

static void note_line(Word *word, size_t number) {
    if (word->last_line && word->last_line->number == number)
        return;
    Line *line = checked(gc_malloc(sizeof *line));
    line->number = number;
    *(word->last_line ? &word->last_line->next : &word->first_line) = line;
    word->last_line = line;
}

static void add(Index *index, const char *text, size_t line) {
    if (index->distinct == index->bucket_count)
        grow(index);
    Word **link = find(index, text);
    if (!*link) {
        *link = checked(gc_malloc(sizeof **link));
        (*link)->text = text;
        index->distinct++;
    }
    (*link)->count++;
    note_line(*link, line);
    index->total++;
}

static bool is_letter(wchar_t c) {
    return iswalpha(c) || (c >= FIRST_COMBINING_MARK && c <= LAST_COMBINING_MARK);
}

/* Returns the size in bytes of the letter that `text` starts with, or 0 if it starts otherwise. */
static int read_letter(const char *text, wchar_t *letter) {
    int size = mbtowc(letter, text, MB_CUR_MAX);
    return size > 0 && is_letter(*letter) ? size : 0;
}

/* Moves the cursor past a run of letters and returns them in lower case, or NULL if it has none. */
static char *read_word(const char **cursor) {
    wchar_t letter;
    size_t letters = 0;
    for (int size, offset = 0; (size = read_letter(*cursor + offset, &letter)); offset += size)
        letters++;
    if (letters == 0)
        return NULL;

    char *word = checked(gc_malloc_atomic(letters * MB_CUR_MAX + 1));
    char *end = word;
    while (letters--) {
        *cursor += read_letter(*cursor, &letter);
        end += wctomb(end, towlower(letter));
    }
    *end = '\0';
    return word;
}

static void add_text(Index *index, const char *text) {
    for (size_t line = 1; *text;) {
        const char *word = read_word(&text);
        if (word)
            add(index, word, line);
        else if (*text++ == '\n')
            line++;
    }
}

static int most_frequent_first(const void *left, const void *right) {
    const Word *a = *(Word *const *)left, *b = *(Word *const *)right;
    return a->count == b->count ? strcmp(a->text, b->text) : a->count > b->count ? -1 : 1;
}

static void print_index(const Index *index) {
    Word **words = list_words(index);
    qsort(words, index->distinct, sizeof *words, most_frequent_first);
    printf("%zu words, %zu distinct\n", index->total, index->distinct);
    for (size_t i = 0; i < index->distinct && i < WORDS_SHOWN; i++) {
        printf("%7zu  %-14s lines", words[i]->count, words[i]->text);
        const Line *line = words[i]->first_line;
        for (int shown = 0; line && shown < LINES_SHOWN; shown++, line = line->next)
            printf(" %zu", line->number);
        puts(line ? " ..." : "");
    }
}

static void print_collected(void) {
    printf("\nAllocated %" PRIu64 " bytes and freed none by hand.\n",
           gc_stat(GC_STAT_ALLOCATED_BYTES));
    printf("Collected %" PRIu64 " objects; %" PRIu64 " are still reachable (%" PRIu64 " bytes).\n",
           gc_stat(GC_STAT_FREED_OBJECTS), gc_stat(GC_STAT_LIVE_OBJECTS),
           gc_stat(GC_STAT_LIVE_BYTES));
}

int main(int argc, char **argv) {
    if (argc > 2) {
        fputs("usage: demo [FILE]\n", stderr);
        return EXIT_FAILURE;
    }
    const char *path = argc == 2 ? argv[1] : "README.md";
    SourceError error;
    char *text = source_read(path, &error);
    if (!text) {
        fprintf(stderr, "demo: %s: %s\n", path, error.message);
        return EXIT_FAILURE;
    }
    setlocale(LC_CTYPE, "C.UTF-8");

    gc_begin();
    Index index = {0};
    add_text(&index, text);
    gc_collect(); /* Only for exact figures: the collector also runs by itself. */
    print_index(&index);
    print_collected();
    gc_end();

    free(text); /* The file reader's buffer, which is not the collector's. */
    return EXIT_SUCCESS;
}
