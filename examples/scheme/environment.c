/* The symbol table and the global environment. They and `state` are the registered roots: the
 * collector is told not to scan C globals, so all else lives by these three or by the stack. */
#include "text.h"

#include "gc.h"

State state;

static Table *symbols; /* from a name to its symbol */
static Table *globals; /* from a symbol to its Global */

void environment_start(void) {
    if (gc_add_root(&symbols) != 0 || gc_add_root(&globals) != 0)
        out_of_memory();
    symbols = make_table(BY_EQUAL);
    globals = make_table(BY_EQV);
}

Value fresh_symbol(Value string) {
    Symbol *symbol = new_object(KIND_SYMBOL, sizeof *symbol);
    symbol->name = string;
    return (Value)symbol;
}

/* The string must never change afterwards. */
Value intern(Value string) {
    Value symbol = table_get(symbols, string);
    if (symbol == NONE) {
        symbol = fresh_symbol(string);
        table_set(symbols, string, symbol);
    }
    return symbol;
}

Value symbol_named(const char *name) {
    return intern(string_from_c(name));
}

/* The name is ASCII. */
bool symbol_is(Value symbol, const char *name) {
    if (!is(symbol, KIND_SYMBOL))
        return false;
    const String *string = AS(String, AS(Symbol, symbol)->name);
    size_t i = 0;
    while (i < string->length && name[i] && name[i] == string->chars[i])
        i++;
    return i == string->length && !name[i];
}

Global *global_named(Value symbol) {
    Global *global = AS(Global, table_get(globals, symbol));
    if (!global) {
        global = allocate(sizeof *global);
        global->name = symbol;
        table_set(globals, symbol, (Value)global);
    }
    return global;
}

Value builtin_named(const char *name) {
    return global_named(symbol_named(name))->builtin;
}

void define_builtin(const char *name, Value value) {
    Global *global = global_named(symbol_named(name));
    global->value = global->builtin = value;
}

Value make_primitive(const Builtin *builtin, Value data) {
    Primitive *primitive = allocate(sizeof *primitive);
    *primitive = (Primitive){KIND_PRIMITIVE, builtin, data};
    return (Value)primitive;
}

void define_primitives(const Builtin *builtins, size_t count) {
    for (size_t i = 0; i < count; i++)
        define_builtin(builtins[i].name, make_primitive(&builtins[i], NONE));
}
