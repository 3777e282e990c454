/* Running source code from a file or from the prompt, and reporting what it fails to catch. */
#include "syntax.h"
#include "text.h"

#include "source.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static Value open_text(Value text) {
    return (Value)open_memory((char *)text, strlen((char *)text), PORT_INPUT | PORT_TEXT);
}

/* The forms of a `begin` run one by one, so that a macro can use a procedure defined before it. */
static Value run_form(Value form) {
    check_stack();
    if (!is_pair(form) || !means(CAR(form), NULL, "begin"))
        return evaluate(form);
    Value result = UNSPECIFIED;
    EACH(rest, CDR(check_length(form, 1, ANY)))
        result = run_form(CAR(rest));
    return result;
}

Value load(Value path) {
    const char *name = string_to_c(path, NULL);
    SourceError error;
    char *text = source_read(name, &error);
    if (!text)
        raise_error(ERROR_FILE, NONE, "%s: %s", name, error.message);
    Outcome opened = attempt(open_text, (Value)text);
    free(text);
    Port *port = AS(Port, pass_on(opened));

    for (Value form; (form = read_datum(port, name)) != END_OF_FILE;)
        run_form(form);
    return UNSPECIFIED;
}

static Value describe(Value raised) {
    /* It is not the current error port, which may be closed, and it needs no allocation. */
    Port port = {.flags = PORT_OUTPUT | PORT_TEXT, .file = stderr};
    if (!is(raised, KIND_ERROR)) {
        port_print(&port, "uncaught exception: ");
        print(&port, raised, WRITE);
        return UNSPECIFIED;
    }
    print(&port, AS(Error, raised)->message, DISPLAY);
    EACH(rest, AS(Error, raised)->irritants) {
        port_put(&port, ' ');
        print(&port, CAR(rest), WRITE);
    }
    return UNSPECIFIED;
}

void report_uncaught(Value raised) {
    fflush(stdout);
    if (state.location.path)
        fprintf(stderr, "%s: line %d: ", state.location.path, state.location.line);
    else
        fputs("scheme: ", stderr);
    /* NONE comes from a heap too small for even the error object. */
    if (raised == NONE || attempt(describe, raised).target != NONE)
        fputs("out of memory", stderr);
    fputc('\n', stderr);
}

static Value read_form(Value port) {
    return read_datum(AS(Port, port), "stdin");
}

static Value run_and_print(Value form) {
    Value result = run_form(form);
    EACH(rest, is(result, KIND_VALUES) ? AS(Box, result)->content : cons(result, NIL)) {
        if (CAR(rest) != UNSPECIFIED) {
            Port port = {.flags = PORT_OUTPUT | PORT_TEXT, .file = stdout};
            print(&port, CAR(rest), WRITE);
            port_put(&port, '\n');
        }
    }
    return UNSPECIFIED;
}

/* Reports an error and returns true, but lets `exit` through. */
static bool failed(Outcome outcome) {
    if (outcome.target == UNCAUGHT)
        report_uncaught(outcome.value);
    else
        pass_on(outcome);
    return outcome.target == UNCAUGHT;
}

Value prompt(Value port) {
    Port *input = AS(Port, port);
    const bool interactive = isatty(STDIN_FILENO);
    while (input->flags & PORT_OPEN) {
        fputs(interactive ? "> " : "", stdout);
        fflush(stdout);
        Outcome form = attempt(read_form, port);
        if (failed(form)) {
            /* The rest of a bad line would only give more errors. */
            for (Char next = 0; next != '\n' && next != EOF;)
                next = port_get(input);
        } else if (form.value == END_OF_FILE) {
            fputs(interactive ? "\n" : "", stdout);
            break;
        } else {
            failed(attempt(run_and_print, form.value));
        }
    }
    return UNSPECIFIED;
}
