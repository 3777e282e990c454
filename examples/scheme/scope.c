/* What identifiers mean while a form is compiled.
 *
 * Macros are hygienic by renaming: each expansion replaces the template's identifiers by aliases.
 * A binding of an alias captures only that alias, and an alias that nothing binds is looked up
 * where its macro was defined. */
#include "syntax.h"

Scope *new_scope(Scope *parent) {
    Scope *scope = allocate(sizeof *scope);
    *scope = (Scope){parent, NIL, 0};
    return scope;
}

void bind_keyword(Scope *scope, Value name, Value keyword) {
    if (scope)
        scope->bindings = cons(cons(name, keyword), scope->bindings);
    else
        resolve(name, NULL).global->value = keyword;
}

void bind_variable(Scope *scope, Value name) {
    scope->bindings = cons(cons(name, from_integer(scope->size++)), scope->bindings);
}

Meaning resolve(Value identifier, Scope *scope) {
    for (;;) {
        for (; scope; scope = scope->parent) {
            Value entry = assq(identifier, scope->bindings);
            if (entry != FALSE)
                return (Meaning){scope, CDR(entry), NULL};
        }
        const Symbol *symbol = AS(Symbol, identifier);
        if (symbol->original == NONE) {
            Global *global = global_named(identifier);
            return (Meaning){NULL, global->value, global};
        }
        identifier = symbol->original;
        scope = symbol->scope;
    }
}

bool same_meaning(Meaning a, Meaning b) {
    return a.scope == b.scope && a.binding == b.binding && a.global == b.global;
}

/* Whether the form is a word such as `else`, and no local variable has taken its name. */
bool means(Value form, Scope *scope, const char *name) {
    return symbol_is(form, name) && resolve(form, scope).global;
}

Value make_alias(Value identifier, Scope *scope) {
    Symbol *alias = AS(Symbol, fresh_symbol(AS(Symbol, identifier)->name));
    alias->original = identifier;
    alias->scope = scope;
    return (Value)alias;
}

static bool is_alias(Value form) {
    return is(form, KIND_SYMBOL) && AS(Symbol, form)->original != NONE;
}

static Value copy_without_aliases(Value form) {
    check_stack();
    if (is(form, KIND_VECTOR))
        return list_to_sequence(KIND_VECTOR, copy_without_aliases(sequence_to_list(form)));
    if (is_pair(form)) {
        ListBuilder copy = {NIL, NIL};
        while (is_pair(form))
            list_add(&copy, copy_without_aliases(list_pop(&form)));
        return list_finish(&copy, copy_without_aliases(form));
    }
    while (is_alias(form))
        form = AS(Symbol, form)->original;
    return form;
}

/* Turns code back into data. */
Value strip_aliases(Value form) {
    return contains(form, is_alias) ? copy_without_aliases(form) : form;
}

Value make_keyword(const Syntax *syntax, Value transformer, Scope *scope) {
    Keyword *keyword = allocate(sizeof *keyword);
    *keyword = (Keyword){KIND_KEYWORD, syntax, transformer, scope};
    return (Value)keyword;
}

void define_keywords(const Syntax *syntaxes, size_t count) {
    for (size_t i = 0; i < count; i++)
        define_builtin(syntaxes[i].name, make_keyword(&syntaxes[i], NONE, NULL));
}

void syntax_error(const char *message, Value form) {
    raise_error(ERROR_GENERAL, strip_aliases(form), "syntax error: %s:", message);
}

Value check_length(Value form, int fewest, int most) {
    intptr_t length = list_length(form);
    if (length < 0)
        syntax_error("expected a list", form);
    if (length < fewest || length > most)
        syntax_error(length < fewest ? "too few parts" : "too many parts", form);
    return form;
}

Value check_identifier(Value form) {
    if (!is(form, KIND_SYMBOL))
        syntax_error("expected an identifier", form);
    return form;
}
