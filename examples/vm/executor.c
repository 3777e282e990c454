/* The executor is fully precise: the operand stack and the slots are the only roots, and C
 * variables keep nothing alive. Any allocation may collect, so one rule holds throughout: a value
 * that is needed after an allocation stays on the operand stack until the allocation is done. */
#include "executor.h"

#include "gc.h"
#include "value.h"

enum { STACK_SIZE = 16384, CALL_STACK_SIZE = 4096 };

typedef struct {
    const Program *program;
    const Instruction *current;
    size_t next;
    bool halted;
    size_t depth, call_depth;
    Value stack[STACK_SIZE];
    Value slots[SLOT_COUNT];
    size_t return_addresses[CALL_STACK_SIZE];
} Machine;

#define FAIL(vm, ...) program_error((vm)->program, (vm)->current->position, __VA_ARGS__)

/* Popped values are not visited, so they need no clearing. */
static void visit_roots(void *machine, gc_visitor *visitor) {
    const Machine *vm = machine;
    for (size_t i = 0; i < vm->depth; i++)
        gc_visit(visitor, vm->stack[i]);
    for (size_t i = 0; i < SLOT_COUNT; i++)
        gc_visit(visitor, vm->slots[i]);
}

static bool push(Machine *vm, Value value) {
    if (vm->depth == STACK_SIZE)
        return FAIL(vm, "stack overflow: more than %d values", STACK_SIZE);
    vm->stack[vm->depth++] = value;
    return true;
}

/* `step` has checked that the instruction's inputs are there. */
static Value pop(Machine *vm) {
    return vm->stack[--vm->depth];
}

static Value peek(const Machine *vm, size_t below_top) {
    return vm->stack[vm->depth - 1 - below_top];
}

static bool wrong_type(const Machine *vm, const char *needed, Value found) {
    return FAIL(vm, "wrong type: %s needs %s, not %s", OPCODE_INFO[vm->current->opcode].name,
                needed, kind_name(value_kind(found)));
}

static bool expect(const Machine *vm, Value value, Kind kind) {
    return value_kind(value) == kind || wrong_type(vm, kind_name(kind), value);
}

static Value allocate(const Machine *vm, Kind kind) {
    Value value = value_new(kind);
    if (!value)
        FAIL(vm, "out of memory");
    return value;
}

static bool push_integer(Machine *vm, int64_t number) {
    Value value = allocate(vm, INTEGER);
    if (!value)
        return false;
    value->integer = number;
    return push(vm, value);
}

static bool push_function(Machine *vm, size_t entry) {
    Value value = allocate(vm, FUNCTION);
    if (!value)
        return false;
    value->function.entry = entry;
    return push(vm, value);
}

static bool make_pair(Machine *vm) {
    Value value = allocate(vm, PAIR);
    if (!value)
        return false;
    value->pair.right = pop(vm);
    value->pair.left = pop(vm);
    return push(vm, value);
}

static bool make_closure(Machine *vm) {
    Value value = expect(vm, peek(vm, 0), FUNCTION) ? allocate(vm, CLOSURE) : NULL;
    if (!value)
        return false;
    value->closure.function = pop(vm);
    value->closure.captured = pop(vm);
    return push(vm, value);
}

static bool get_field(Machine *vm, bool left) {
    Value value = pop(vm);
    return expect(vm, value, PAIR) && push(vm, left ? value->pair.left : value->pair.right);
}

static bool set_field(Machine *vm, bool left) {
    Value content = pop(vm);
    Value value = pop(vm);
    if (!expect(vm, value, PAIR))
        return false;
    *(left ? &value->pair.left : &value->pair.right) = content;
    return true;
}

static bool pop_integers(Machine *vm, int64_t *a, int64_t *b) {
    Value right = pop(vm);
    Value left = pop(vm);
    if (!expect(vm, left, INTEGER) || !expect(vm, right, INTEGER))
        return false;
    *a = left->integer;
    *b = right->integer;
    return true;
}

static bool division_overflows(int64_t a, int64_t b, int64_t *quotient) {
    if (b == -1)
        return __builtin_sub_overflow(0, a, quotient);
    *quotient = a / b;
    return false;
}

static bool calculate(Machine *vm, Opcode opcode) {
    int64_t a, b, result;
    if (!pop_integers(vm, &a, &b))
        return false;
    if (b == 0 && (opcode == OP_DIV || opcode == OP_MOD))
        return FAIL(vm, "division by zero");
    if (opcode == OP_MOD) /* The processor traps on INT64_MIN % -1. */
        return push_integer(vm, b == -1 ? 0 : a % b);
    bool overflow = opcode == OP_ADD   ? __builtin_add_overflow(a, b, &result)
                    : opcode == OP_SUB ? __builtin_sub_overflow(a, b, &result)
                    : opcode == OP_MUL ? __builtin_mul_overflow(a, b, &result)
                                       : division_overflows(a, b, &result);
    return overflow ? FAIL(vm, "integer overflow") : push_integer(vm, result);
}

static bool compare(Machine *vm, Opcode opcode) {
    int64_t a, b;
    if (!pop_integers(vm, &a, &b))
        return false;
    bool holds = opcode == OP_LT   ? a < b
                 : opcode == OP_LE ? a <= b
                 : opcode == OP_GT ? a > b
                                   : a >= b;
    return push_integer(vm, holds);
}

static bool test_equality(Machine *vm, bool wanted) {
    Value b = pop(vm);
    Value a = pop(vm);
    return push_integer(vm, value_equals(a, b) == wanted);
}

static bool swap(Machine *vm) {
    Value b = pop(vm);
    Value a = pop(vm);
    return push(vm, b) && push(vm, a);
}

static bool jump_if(Machine *vm, bool condition, size_t target) {
    if (condition)
        vm->next = target;
    return true;
}

static bool call(Machine *vm, size_t entry) {
    if (vm->call_depth == CALL_STACK_SIZE)
        return FAIL(vm, "call stack overflow: more than %d calls", CALL_STACK_SIZE);
    vm->return_addresses[vm->call_depth++] = vm->next;
    vm->next = entry;
    return true;
}

static bool return_from_call(Machine *vm) {
    if (vm->call_depth == 0)
        return FAIL(vm, "call stack underflow: RET outside a call");
    vm->next = vm->return_addresses[--vm->call_depth];
    return true;
}

/* A closure's code finds the captured value on top of its arguments. */
static bool apply(Machine *vm) {
    Value callee = pop(vm);
    if (value_kind(callee) == FUNCTION)
        return call(vm, callee->function.entry);
    if (value_kind(callee) != CLOSURE)
        return wrong_type(vm, "a function or a closure", callee);
    return push(vm, callee->closure.captured) && call(vm, callee->closure.function->function.entry);
}

static bool dispatch(Machine *vm, Opcode opcode, int64_t operand) {
    switch (opcode) {
    case OP_HALT:
        vm->halted = true;
        break;
    case OP_PUSH:
        return push_integer(vm, operand);
    case OP_NIL:
        return push(vm, NULL);
    case OP_POP:
        pop(vm);
        break;
    case OP_DUP:
        return push(vm, peek(vm, 0));
    case OP_SWAP:
        return swap(vm);
    case OP_OVER:
        return push(vm, peek(vm, 1));
    case OP_ADD:
    case OP_SUB:
    case OP_MUL:
    case OP_DIV:
    case OP_MOD:
        return calculate(vm, opcode);
    case OP_EQ:
    case OP_NE:
        return test_equality(vm, opcode == OP_EQ);
    case OP_LT:
    case OP_LE:
    case OP_GT:
    case OP_GE:
        return compare(vm, opcode);
    case OP_JMP:
        return jump_if(vm, true, operand);
    case OP_JZ:
        return jump_if(vm, !value_is_true(pop(vm)), operand);
    case OP_JNZ:
        return jump_if(vm, value_is_true(pop(vm)), operand);
    case OP_CALL:
        return call(vm, operand);
    case OP_RET:
        return return_from_call(vm);
    case OP_LOAD:
        return push(vm, vm->slots[operand]);
    case OP_STORE:
        vm->slots[operand] = pop(vm);
        break;
    case OP_PAIR:
        return make_pair(vm);
    case OP_LEFT:
    case OP_RIGHT:
        return get_field(vm, opcode == OP_LEFT);
    case OP_SETLEFT:
    case OP_SETRIGHT:
        return set_field(vm, opcode == OP_SETLEFT);
    case OP_FUNCTION:
        return push_function(vm, operand);
    case OP_CLOSURE:
        return make_closure(vm);
    case OP_APPLY:
        return apply(vm);
    case OP_PRINT:
        value_print(pop(vm));
        break;
    case OP_GC:
        gc_collect();
        break;
    case OP_LIVE:
        return push_integer(vm, (int64_t)gc_stat(GC_STAT_LIVE_OBJECTS));
    }
    return true;
}

static bool step(Machine *vm) {
    vm->current = &vm->program->code[vm->next++];
    const OpcodeInfo *info = &OPCODE_INFO[vm->current->opcode];
    if (vm->depth < info->inputs)
        return FAIL(vm, "stack underflow: %s takes %u, and the stack holds %zu", info->name,
                    info->inputs, vm->depth);
    if (!dispatch(vm, vm->current->opcode, vm->current->operand))
        return false;
    if (vm->next == vm->program->length && !vm->halted)
        return FAIL(vm, "the program ran past its end without HALT");
    return true;
}

bool execute(const Program *program, uint64_t *instruction_count) {
    Machine vm = {.program = program};
    gc_begin();
    bool ok = gc_set_option("roots", "precise") == 0 && value_register_types() &&
              gc_add_root_visitor(visit_roots, &vm) == 0;
    if (!ok)
        file_error(program->path, "cannot set up the collector");
    for (*instruction_count = 0; ok && !vm.halted; ++*instruction_count)
        ok = step(&vm);
    gc_end();
    return ok;
}
