/* The evaluator: a loop over the compiler's nodes.
 *
 * A call in tail position replaces the current node and frame and goes round again, so only other
 * calls use the C stack. Frames are collected objects, because closures keep them. */
#include "syntax.h"

/* Calls with more arguments than this keep them on the heap. */
enum { FEW_ARGUMENTS = 4 };

typedef struct Frame {
    struct Frame *parent;
    Value slots[];
} Frame;

/* A closure pairs a lambda with a frame. A tail call pairs a body with one, ready to run. */
typedef struct {
    Kind kind;
    const Node *node;
    Frame *frame;
} Closure;

static Value run(const Node *node, Frame *frame);

static Value close_over(Kind kind, const Node *node, Frame *frame) {
    Closure *closure = allocate(sizeof *closure);
    *closure = (Closure){kind, node, frame};
    return (Value)closure;
}

static Frame *new_frame(const Node *lambda, Frame *parent) {
    Frame *frame = allocate(sizeof *frame + (size_t)lambda->lambda.frame_size * sizeof(Value));
    frame->parent = parent;
    return frame;
}

bool is_procedure(Value value) {
    return is(value, KIND_CLOSURE) || is(value, KIND_PRIMITIVE);
}

/* A symbol, or NONE. */
Value procedure_name(Value procedure) {
    if (is(procedure, KIND_PRIMITIVE))
        return symbol_named(AS(Primitive, procedure)->builtin->name);
    return AS(Closure, procedure)->node->value;
}

static noreturn void wrong_count(Value procedure, int count) {
    raise_error(ERROR_GENERAL, procedure, "wrong number of arguments (%d) for", count);
}

static Value call_primitive(const Primitive *primitive, Value *arguments, int count) {
    const Builtin *builtin = primitive->builtin;
    if (count < builtin->fewest || count > builtin->most)
        wrong_count((Value)primitive, count);
    state.running = primitive;
    Value result = builtin->function((Args){arguments, count, builtin->variant});
    /* The arguments must outlive the call. If a vector died while only its buffer was in use, the
     * buffer would be freed. */
    __asm__ volatile("" : : "r"(arguments) : "memory");
    return result;
}

/* Returns the result, or a tail call that leads to it. */
static Value start_call(Value procedure, Value *arguments, int count) {
    if (is(procedure, KIND_PRIMITIVE))
        return call_primitive(AS(Primitive, procedure), arguments, count);
    if (!is(procedure, KIND_CLOSURE))
        raise_error(ERROR_GENERAL, procedure, "not a procedure:");

    const Closure *closure = AS(Closure, procedure);
    for (const Node *clause = closure->node; clause; clause = clause->lambda.next_clause) {
        int required = clause->lambda.required;
        if (clause->lambda.has_rest ? count < required : count != required)
            continue;
        Frame *frame = new_frame(clause, closure->frame);
        for (int i = 0; i < required; i++)
            frame->slots[i] = arguments[i];
        if (clause->lambda.has_rest)
            frame->slots[required] = list_from(arguments + required, (size_t)(count - required));
        return close_over(KIND_TAIL_CALL, clause->parts[0], frame);
    }
    wrong_count(procedure, count);
}

static Value *local_slot(const Node *node, Frame *frame) {
    for (int hops = node->local.hops; hops > 0; hops--)
        frame = frame->parent;
    return &frame->slots[node->local.index];
}

static noreturn void has_no_value(const Node *variable) {
    state.location = variable->location;
    raise_error(ERROR_GENERAL, variable->value,
                variable->op == OP_LOCAL ? "used before its definition:" : "unbound variable:");
}

/* Evaluates a node that is not in tail position. Most are leaves, which need no call. */
static inline Value operand(const Node *node, Frame *frame) {
    if (node->op == OP_CONSTANT)
        return node->value;
    if (node->op != OP_LOCAL && node->op != OP_GLOBAL)
        return run(node, frame);
    Value value = node->op == OP_LOCAL ? *local_slot(node, frame) : node->global->value;
    if (value == NONE)
        has_no_value(node);
    return value;
}

static Value start_call_at(const Node *call, Value procedure, Frame *frame) {
    int count = call->count - 1;
    Value few[FEW_ARGUMENTS] = {NONE};
    Value *arguments = count <= FEW_ARGUMENTS ? few : allocate((size_t)count * sizeof(Value));
    for (int i = 0; i < count; i++)
        arguments[i] = operand(call->parts[i + 1], frame);
    state.location = call->location;
    return start_call(procedure, arguments, count);
}

static bool takes_exactly(Value procedure, int count) {
    if (!is(procedure, KIND_CLOSURE))
        return false;
    const Node *lambda = AS(Closure, procedure)->node;
    return lambda->lambda.required == count && !lambda->lambda.has_rest;
}

static void assign(const Node *node, Frame *frame) {
    Value value = operand(node->parts[0], frame);
    if (node->op == OP_SET_LOCAL)
        *local_slot(node, frame) = value;
    else if (node->op == OP_DEFINE || node->global->value != NONE)
        node->global->value = value;
    else
        has_no_value(node);
}

static Value run(const Node *node, Frame *frame) {
    check_stack();
    for (;;) {
        switch (node->op) {
        case OP_CONSTANT:
        case OP_LOCAL:
        case OP_GLOBAL:
            return operand(node, frame);
        case OP_SET_LOCAL:
        case OP_SET_GLOBAL:
        case OP_DEFINE:
            assign(node, frame);
            return UNSPECIFIED;
        case OP_LAMBDA:
            return close_over(KIND_CLOSURE, node, frame);
        case OP_IF:
            node = node->parts[operand(node->parts[0], frame) != FALSE ? 1 : 2];
            break;
        case OP_OR:
        case OP_SEQUENCE:
            for (int i = 0; i < node->count - 1; i++) {
                Value value = operand(node->parts[i], frame);
                if (node->op == OP_OR && value != FALSE)
                    return value;
            }
            node = node->parts[node->count - 1];
            break;
        case OP_CALL: {
            Value procedure = operand(node->parts[0], frame);
            if (takes_exactly(procedure, node->count - 1)) {
                /* The common call: arguments go straight into the new frame. */
                const Closure *closure = AS(Closure, procedure);
                Frame *callee = new_frame(closure->node, closure->frame);
                for (int i = 1; i < node->count; i++)
                    callee->slots[i - 1] = operand(node->parts[i], frame);
                state.location = node->location;
                node = closure->node->parts[0];
                frame = callee;
                break;
            }
            Value result = start_call_at(node, procedure, frame);
            if (!is(result, KIND_TAIL_CALL))
                return result;
            node = AS(Closure, result)->node;
            frame = AS(Closure, result)->frame;
        }
        }
    }
}

/* Calls back into Scheme from C, which afterwards is still the one to blame for errors. */
static Value call(Value procedure, Value *arguments, int count) {
    check_stack();
    const Primitive *caller = state.running;
    Location location = state.location;
    Value result = start_call(procedure, arguments, count);
    if (is(result, KIND_TAIL_CALL))
        result = run(AS(Closure, result)->node, AS(Closure, result)->frame);
    state.running = caller;
    state.location = location;
    return result;
}

static Value spread(Value (*caller)(Value, Value *, int), Value procedure, Value list) {
    int count = (int)list_length(list);
    Value few[FEW_ARGUMENTS] = {NONE};
    Value *arguments = count <= FEW_ARGUMENTS ? few : allocate((size_t)count * sizeof(Value));
    for (int i = 0; i < count; i++)
        arguments[i] = list_pop(&list);
    return caller(procedure, arguments, count);
}

Value tail_call(Value procedure, Value arguments) {
    check_stack();
    return spread(start_call, procedure, arguments);
}

Value apply(Value procedure, Value arguments) {
    return spread(call, procedure, arguments);
}

Value call0(Value procedure) {
    return call(procedure, NULL, 0);
}

Value call1(Value procedure, Value argument) {
    return call(procedure, &argument, 1);
}

Value call2(Value procedure, Value first, Value second) {
    return call(procedure, (Value[]){first, second}, 2);
}

Value tail_evaluate(Value form) {
    return close_over(KIND_TAIL_CALL, compile(form, NULL), NULL);
}

Value evaluate(Value form) {
    return run(compile(form, NULL), NULL);
}
