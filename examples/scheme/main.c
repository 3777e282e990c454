/* The `scheme` command: runs a file, or else a prompt.
 *
 * The interpreter has a thread of its own only to get a stack of a known, generous size. That
 * thread opens the collector's region, so to the collector the program has one thread. */
#include "syntax.h"
#include "text.h"

#include "gc.h"

#include <locale.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

/* Enough for recursion some 250,000 calls deep. Only the part that is used takes memory. */
enum { STACK_SIZE = 32 << 20 };
enum { EXIT_USAGE = 2 };

static const char USAGE[] = "usage: scheme [FILE [ARGUMENT...]]\n"
                            "Runs FILE, or else evaluates and prints what it reads from stdin.\n";

static char **arguments;
static int status;

static Value start(Value unused) {
    (void)unused;
    buffers_start();
    ports_start();
    environment_start();
    errors_start(STACK_SIZE);
    define_special_forms();
    define_derived_forms();
    define_control();
    define_errors();
    define_lists();
    define_numbers();
    define_objects();
    define_ports();
    define_sequences();
    define_system();
    define_tables();
    define_text();

    ListBuilder words = {NIL, NIL};
    for (char **word = arguments; *word; word++)
        list_add(&words, string_from_c(*word));
    state.command_line = words.head;
    return *arguments ? load(CAR(words.head)) : prompt(parameter_value(state.ports[CURRENT_INPUT]));
}

static void *interpret(void *unused) {
    (void)unused;
    gc_set_option("globals", "off");
    gc_begin();
    state.handlers = NIL;
    bool rooted = gc_add_root_range(&state, sizeof state) == 0;
    Outcome outcome = rooted ? attempt(start, NONE) : (Outcome){UNCAUGHT, NONE};
    if (outcome.target == EXITING) {
        status = (int)to_integer(outcome.value);
    } else if (outcome.target == UNCAUGHT) {
        report_uncaught(outcome.value);
        status = EXIT_FAILURE;
    }
    gc_end(); /* drops every object, which closes the files that are still open */
    return NULL;
}

int main(int count, char **words) {
    arguments = words + 1;
    if (count > 1 && words[1][0] == '-') {
        bool asked = strcmp(words[1], "--help") == 0 || strcmp(words[1], "-h") == 0;
        fputs(USAGE, asked ? stdout : stderr);
        return asked ? EXIT_SUCCESS : EXIT_USAGE;
    }
    setlocale(LC_CTYPE, "C.UTF-8"); /* for the classes and cases of characters */

    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    int error = pthread_create(&thread, &attributes, interpret, NULL);
    pthread_attr_destroy(&attributes);
    if (error) {
        fprintf(stderr, "scheme: cannot start: %s\n", strerror(error));
        return EXIT_FAILURE;
    }
    pthread_join(thread, NULL);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        fputs("scheme: cannot write to standard output\n", stderr);
        return EXIT_FAILURE;
    }
    return status;
}
