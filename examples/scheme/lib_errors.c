/* Raising, handling and inspecting errors. */
#include "text.h"

static Value raise_now(Args a) {
    raise_value(a.at[0]);
}

static Value raise_and_continue(Args a) {
    return raise_continuable(a.at[0]);
}

static Value error(Args a) {
    /* Other Schemes take (error 'who "message"), so the message may be any value. */
    Port *message = open_memory("", 0, PORT_OUTPUT | PORT_TEXT);
    print(message, a.at[0], DISPLAY);
    Value irritants = list_from(a.at + 1, (size_t)a.count - 1);
    raise_value(make_error(ERROR_GENERAL, port_contents(message), irritants));
}

/* Takes (handler . thunk). The `attempt` around it takes the handler off again. */
static Value call_with_handler(Value both) {
    state.handlers = cons(CAR(both), state.handlers);
    return call0(CDR(both));
}

static Value with_exception_handler(Args a) {
    return pass_on(attempt(call_with_handler, cons(expect_procedure(a.at[0]), a.at[1])));
}

/* Takes the body, and a procedure that returns the fitting clause as a thunk, or #f. */
static Value guard(Args a) {
    Value handler = cons(a.at[1], FALSE);
    Outcome outcome = attempt(call_with_handler, cons(handler, a.at[0]));
    if (outcome.target != handler)
        return pass_on(outcome);
    Value clause = CDR(handler) != FALSE ? CDR(handler) : call1(CAR(handler), outcome.value);
    if (clause == FALSE)
        raise_value(outcome.value);
    return tail_call(clause, NIL);
}

static Value has_cause(Args a) {
    return from_bool(is(a.at[0], KIND_ERROR) && AS(Error, a.at[0])->cause == (ErrorCause)a.variant);
}

static Value error_message(Args a) {
    return AS(Error, expect(a.at[0], KIND_ERROR))->message;
}

static Value error_irritants(Args a) {
    return list_append(AS(Error, expect(a.at[0], KIND_ERROR))->irritants, NIL);
}

void define_errors(void) {
    static const Builtin PROCEDURES[] = {
        {"raise", raise_now, 1, 1, 0},
        {"raise-continuable", raise_and_continue, 1, 1, 0},
        {"error", error, 1, ANY, 0},
        {"with-exception-handler", with_exception_handler, 2, 2, 0},
        {"%guard", guard, 2, 2, 0},
        {"error?", is_kind, 1, 1, KIND_ERROR},
        {"error-object?", is_kind, 1, 1, KIND_ERROR},
        {"read-error?", has_cause, 1, 1, ERROR_READ},
        {"file-error?", has_cause, 1, 1, ERROR_FILE},
        {"error-object-message", error_message, 1, 1, 0},
        {"error-object-irritants", error_irritants, 1, 1, 0},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
}
