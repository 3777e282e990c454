/* What the evaluator and the built-in procedures share: names, errors and calls. */
#ifndef SCHEME_RUNTIME_H
#define SCHEME_RUNTIME_H

#include "value.h"

#include <limits.h>
#include <stdnoreturn.h>

/* The arguments of a built-in procedure. The variant tells apart those that share a function. */
typedef struct {
    Value *at;
    int count;
    int variant;
} Args;

enum { ANY = INT_MAX };

typedef struct {
    const char *name;
    Value (*function)(Args args);
    int fewest, most;
    int variant;
} Builtin;

/* Continuations and parameters are primitives too, told apart by their `data`. */
typedef struct {
    Kind kind;
    const Builtin *builtin;
    Value data;
} Primitive;

/* A variable or keyword of the global environment. */
typedef struct {
    Value name;
    Value value;
    Value builtin; /* its first value, which derived forms rely on even after a redefinition */
} Global;

typedef struct {
    const char *path;
    int line;
} Location;

enum { CURRENT_INPUT, CURRENT_OUTPUT, CURRENT_ERROR, CURRENT_PORTS };

/* All that changes as a program runs, apart from its variables. It is one root range. */
typedef struct {
    Location location;          /* what is being read, compiled or called */
    const Primitive *running;   /* named in error messages */
    Value handlers;             /* innermost first: procedures, and a pair for each `guard` */
    Value ports[CURRENT_PORTS]; /* parameters */
    Value command_line;
    Table *lines;                  /* the line of each form in the datum being compiled */
    Value out_of_memory, too_deep; /* errors that must be raised without allocating */
    void *spare_memory;
    uintptr_t stack_limit;
    bool on_spare_stack;
} State;

extern State state;

/* environment.c */
void environment_start(void);
Value intern(Value string);
Value symbol_named(const char *name);
bool symbol_is(Value symbol, const char *name);
Value fresh_symbol(Value string);
Global *global_named(Value symbol);
Value builtin_named(const char *name);
void define_builtin(const char *name, Value value);
Value make_primitive(const Builtin *builtin, Value data);
void define_primitives(const Builtin *builtins, size_t count);

/* error.c: leaving early. Every escape stops at each enclosing `attempt` in turn, whose caller
 * either is its target, or cleans up and passes it on. */
#define UNCAUGHT CONSTANT(5)
#define EXITING CONSTANT(6)

typedef struct {
    Value target; /* NONE if the body returned */
    Value value;
} Outcome;

void errors_start(size_t stack_size);
Outcome attempt(Value (*body)(Value), Value argument);
noreturn void escape(Value target, Value value);
Value pass_on(Outcome outcome);

/* error.c: raising. An irritant may be NONE. `fail` names the running primitive. */
Value make_error(ErrorCause cause, Value message, Value irritants);
noreturn void raise_value(Value raised);
Value raise_continuable(Value raised);
noreturn void raise_error(ErrorCause cause, Value irritant, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
noreturn void fail(const char *message, Value irritant);
noreturn void wrong_type(const char *expected, Value found);
noreturn void out_of_memory(void);
noreturn void too_deep(void);

static inline void check_stack(void) {
    if ((uintptr_t)__builtin_frame_address(0) < state.stack_limit)
        too_deep();
}

/* error.c: checks that return the value, or its content. */
Value expect(Value value, Kind kind);
Value expect_list(Value value);
Value expect_procedure(Value value);
size_t expect_below(Value value, size_t bound);
size_t expect_count(Value value);

static inline Value optional(Args args, int index, Value fallback) {
    return index < args.count ? args.at[index] : fallback;
}

/* eval.c. A primitive may return the result of `tail_call`, and do nothing else with it. */
bool is_procedure(Value value);
Value procedure_name(Value procedure);
Value tail_call(Value procedure, Value arguments);
Value apply(Value procedure, Value arguments);
Value call0(Value procedure);
Value call1(Value procedure, Value argument);
Value call2(Value procedure, Value first, Value second);

/* load.c */
Value load(Value path);

/* lib_*.c: the built-in procedures. */
typedef struct {
    size_t start, end;
} Range;

/* Comparisons are variants: each is the set of orders that satisfy it. */
enum { LESS = 1, SAME = 2, GREATER = 4 };
#define ORDER(a, b) ((a) < (b) ? LESS : (a) > (b) ? GREATER : (a) == (b) ? SAME : 0)

Value is_kind(Args args);
Range optional_range(Args args, int index, Value sequence);
Value make_parameter(Value value, Value converter);
Value parameter_value(Value parameter);
Value with_parameters(Value parameters, Value values, Value thunk);

void define_control(void);
void define_errors(void);
void define_lists(void);
void define_numbers(void);
void define_objects(void);
void define_ports(void);
void define_sequences(void);
void define_system(void);
void define_tables(void);
void define_text(void);

#endif
