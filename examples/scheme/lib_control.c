/* Procedures that call procedures: apply, multiple values, escapes, parameters and promises. */
#include "syntax.h"

static Value apply_spread(Args a) {
    Value leading = list_from(a.at + 1, (size_t)a.count - 2);
    return tail_call(a.at[0], list_append(leading, expect_list(a.at[a.count - 1])));
}

static Value values(Args a) {
    return a.count == 1 ? a.at[0] : make_box(KIND_VALUES, list_from(a.at, (size_t)a.count));
}

static Value call_with_values(Args a) {
    Value result = call0(a.at[0]);
    return tail_call(a.at[1],
                     is(result, KIND_VALUES) ? AS(Box, result)->content : cons(result, NIL));
}

/* A continuation's data is a pair: the procedure that was given it, or #f once that has returned.
 */
static Value resume(Args a) {
    Value target = state.running->data;
    if (CAR(target) == FALSE)
        fail("can only escape, and its call/cc has returned", NONE);
    escape(target, values(a));
}

static Value call_receiver(Value target) {
    static const Builtin CONTINUATION = {"continuation", resume, 0, ANY, 0};
    return call1(CAR(target), make_primitive(&CONTINUATION, target));
}

static Value call_with_escape(Args a) {
    Value target = cons(expect_procedure(a.at[0]), NIL);
    Outcome outcome = attempt(call_receiver, target);
    CAR(target) = FALSE;
    return outcome.target == target ? outcome.value : pass_on(outcome);
}

static Value dynamic_wind(Args a) {
    for (int i = 0; i < a.count; i++)
        expect_procedure(a.at[i]);
    call0(a.at[0]);
    Outcome outcome = attempt(call0, a.at[1]);
    call0(a.at[2]);
    return pass_on(outcome);
}

/* A parameter's data is a pair: its value, and its converter or #f. */
static Value read_parameter(Args a) {
    (void)a;
    return CAR(state.running->data);
}

static const Builtin PARAMETER = {"parameter", read_parameter, 0, 0, 0};

static Value convert(Value converter, Value value) {
    return converter == FALSE ? value : call1(converter, value);
}

Value make_parameter(Value value, Value converter) {
    return make_primitive(&PARAMETER, cons(convert(converter, value), converter));
}

Value parameter_value(Value parameter) {
    return CAR(AS(Primitive, parameter)->data);
}

static Value new_parameter(Args a) {
    return make_parameter(a.at[0], optional(a, 1, FALSE));
}

/* Exchanges the value of each parameter with the one beside it, in ((data . value) ...). */
static void exchange(Value bindings) {
    EACH(rest, bindings) {
        Value binding = CAR(rest), old = CAR(CAR(binding));
        CAR(CAR(binding)) = CDR(binding);
        CDR(binding) = old;
    }
}

Value with_parameters(Value parameters, Value values, Value thunk) {
    Value bindings = NIL;
    while (is_pair(parameters) && is_pair(values)) {
        Value parameter = list_pop(&parameters);
        if (!is(parameter, KIND_PRIMITIVE) || AS(Primitive, parameter)->builtin != &PARAMETER)
            raise_error(ERROR_GENERAL, parameter, "not a parameter:");
        Value data = AS(Primitive, parameter)->data;
        bindings = cons(cons(data, convert(CDR(data), list_pop(&values))), bindings);
    }
    Value in_order = list_reverse(bindings);
    exchange(in_order);
    Outcome outcome = attempt(call0, thunk);
    exchange(bindings);
    return pass_on(outcome);
}

static Value parameterize(Args a) {
    return with_parameters(a.at[0], a.at[1], a.at[2]);
}

/* A promise holds (#t . value) or (#f . thunk). The variant says which. */
static Value make_promise(Args a) {
    return is(a.at[0], KIND_PROMISE) ? a.at[0]
                                     : make_box(KIND_PROMISE, cons(from_bool(a.variant), a.at[0]));
}

static Value force(Args a) {
    if (!is(a.at[0], KIND_PROMISE))
        return a.at[0];
    Box *promise = AS(Box, a.at[0]);
    if (CAR(promise->content) == FALSE) {
        Value value = call0(CDR(promise->content));
        /* The thunk may have forced its own promise. */
        if (CAR(promise->content) == FALSE)
            promise->content = cons(TRUE, value);
    }
    return CDR(promise->content);
}

static Value eval(Args a) {
    return tail_evaluate(a.at[0]);
}

static Value only_environment(Args a) {
    (void)a;
    return symbol_named("interaction-environment");
}

void define_control(void) {
    static const Builtin PROCEDURES[] = {
        {"apply", apply_spread, 2, ANY, 0},
        {"values", values, 0, ANY, 0},
        {"call-with-values", call_with_values, 2, 2, 0},
        {"call-with-current-continuation", call_with_escape, 1, 1, 0},
        {"call/cc", call_with_escape, 1, 1, 0},
        {"dynamic-wind", dynamic_wind, 3, 3, 0},
        {"make-parameter", new_parameter, 1, 2, 0},
        {"%parameterize", parameterize, 3, 3, 0},
        {"%delay", make_promise, 1, 1, false},
        {"make-promise", make_promise, 1, 1, true},
        {"promise?", is_kind, 1, 1, KIND_PROMISE},
        {"force", force, 1, 1, 0},
        {"eval", eval, 1, 2, 0},
        {"interaction-environment", only_environment, 0, 0, 0},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
}
