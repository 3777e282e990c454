/* Raising errors and escaping from them.
 *
 * An escape is a longjmp, and there is no list of protected temporaries to unwind. Running out of
 * memory or of stack is an ordinary error: some of each is kept spare, for the handler to use. */
#include "text.h"

#include "gc.h"

#include <setjmp.h>
#include <stdarg.h>

enum {
    SPARE_MEMORY = 256 << 10,
    SPARE_STACK = 256 << 10,
    /* Never used by Scheme code: it is for libc and the collector. */
    STACK_MARGIN = 512 << 10,
    MESSAGE_SIZE = 256,
};

typedef struct Landing {
    jmp_buf jump;
    struct Landing *outer;
    volatile Outcome outcome;
} Landing;

static Landing *innermost;

/* Takes memory only when that leaves the program as much again, as the heap may still be full. */
static void keep_memory_spare(void) {
    void *room = state.spare_memory ? NULL : gc_malloc_atomic(2 * SPARE_MEMORY);
    if (room) {
        gc_free(room);
        state.spare_memory = gc_malloc_atomic(SPARE_MEMORY);
    }
}

static void use_spare_stack(bool use) {
    if (use != state.on_spare_stack)
        state.stack_limit += use ? -SPARE_STACK : SPARE_STACK;
    state.on_spare_stack = use;
}

void errors_start(size_t stack_size) {
    uintptr_t stack_end = (uintptr_t)__builtin_frame_address(0) - stack_size;
    state.stack_limit = stack_end + STACK_MARGIN + SPARE_STACK;
    state.out_of_memory = make_error(ERROR_GENERAL, string_from_c("out of memory"), NIL);
    state.too_deep =
        make_error(ERROR_GENERAL, string_from_c("stack overflow: recursion too deep"), NIL);
}

Outcome attempt(Value (*body)(Value), Value argument) {
    keep_memory_spare();
    const Value handlers = state.handlers;
    const bool on_spare_stack = state.on_spare_stack;
    Landing landing = {.outer = innermost};
    innermost = &landing;
    if (setjmp(landing.jump) == 0) {
        landing.outcome.value = body(argument);
    } else {
        state.running = NULL;
        use_spare_stack(on_spare_stack);
    }
    innermost = landing.outer;
    state.handlers = handlers;
    return landing.outcome;
}

void escape(Value target, Value value) {
    innermost->outcome.target = target;
    innermost->outcome.value = value;
    longjmp(innermost->jump, 1);
}

Value pass_on(Outcome outcome) {
    if (outcome.target != NONE)
        escape(outcome.target, outcome.value);
    return outcome.value;
}

Value make_error(ErrorCause cause, Value message, Value irritants) {
    Error *error = allocate(sizeof *error);
    *error = (Error){KIND_ERROR, cause, message, irritants};
    return (Value)error;
}

/* A guard is a pair: a procedure that picks a clause, and the clause once picked. The stack is
 * unwound before it picks, so that it has memory and stack to do so. */
void raise_value(Value raised) {
    while (is_pair(state.handlers)) {
        Value handler = list_pop(&state.handlers);
        if (is_pair(handler))
            escape(handler, raised);
        call1(handler, raised);
        raised = make_error(ERROR_GENERAL, string_from_c("the handler returned from raising"),
                            cons(raised, NIL));
    }
    escape(UNCAUGHT, raised);
}

/* Here a guard picks first, because the program goes on from this place if no clause fits. */
Value raise_continuable(Value raised) {
    Value handlers = state.handlers;
    while (is_pair(state.handlers)) {
        Value handler = list_pop(&state.handlers);
        if (!is_pair(handler)) {
            Value result = call1(handler, raised);
            state.handlers = handlers;
            return result;
        }
        Value clause = call1(CAR(handler), raised);
        if (clause != FALSE) {
            CDR(handler) = clause;
            escape(handler, raised);
        }
    }
    escape(UNCAUGHT, raised);
}

void raise_error(ErrorCause cause, Value irritant, const char *format, ...) {
    char message[MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    Value irritants = irritant == NONE ? NIL : cons(irritant, NIL);
    raise_value(make_error(cause, string_from_c(message), irritants));
}

void fail(const char *message, Value irritant) {
    if (!state.running)
        raise_error(ERROR_GENERAL, irritant, "%s", message);
    raise_error(ERROR_GENERAL, irritant, "%s: %s", state.running->builtin->name, message);
}

void wrong_type(const char *expected, Value found) {
    char message[MESSAGE_SIZE];
    snprintf(message, sizeof message, "expected %s, got", expected);
    fail(message, found);
}

void out_of_memory(void) {
    state.spare_memory = NULL;
    raise_value(state.out_of_memory);
}

void too_deep(void) {
    /* With the spare stack used up too, no handler can be called. Only a guard can help. */
    while (state.on_spare_stack && is_pair(state.handlers) && !is_pair(CAR(state.handlers)))
        list_pop(&state.handlers);
    use_spare_stack(true);
    raise_value(state.too_deep);
}

Value expect(Value value, Kind kind) {
    if (!is(value, kind))
        wrong_type(kind_name(kind), value);
    return value;
}

Value expect_list(Value value) {
    if (list_length(value) < 0)
        wrong_type("a list", value);
    return value;
}

Value expect_procedure(Value value) {
    if (!is_procedure(value))
        wrong_type("a procedure", value);
    return value;
}

size_t expect_below(Value value, size_t bound) {
    size_t number = (size_t)to_integer(expect(value, KIND_INTEGER));
    if (number >= bound)
        fail("out of range:", value);
    return number;
}

size_t expect_count(Value value) {
    return expect_below(value, INTEGER_MAX);
}
