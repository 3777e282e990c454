/* Forms are compiled to a tree of nodes, in which macros are gone and variables have addresses. */
#ifndef SCHEME_SYNTAX_H
#define SCHEME_SYNTAX_H

#include "runtime.h"

typedef enum {
    OP_CONSTANT,
    OP_LOCAL,
    OP_GLOBAL,
    OP_SET_LOCAL,  /* parts: the value */
    OP_SET_GLOBAL, /* parts: the value */
    OP_DEFINE,     /* parts: the value */
    OP_IF,         /* parts: test, consequent, alternative */
    OP_OR,         /* parts: one or more */
    OP_SEQUENCE,   /* parts: one or more */
    OP_LAMBDA,     /* parts: the body */
    OP_CALL,       /* parts: the procedure, then its arguments */
} Op;

typedef struct Node {
    Op op;
    int count;
    Location location;
    Value value; /* a constant, or the name of a variable or procedure */
    union {
        Global *global;
        struct {
            int hops, index;
        } local;
        struct {
            int required, frame_size;
            bool has_rest;
            struct Node *next_clause; /* of a case-lambda */
        } lambda;
    };
    struct Node *parts[];
} Node;

/* What the compiler knows of a procedure's frame. NULL is the global scope. */
typedef struct Scope {
    struct Scope *parent;
    Value bindings; /* (identifier . index or keyword) ... */
    int size;
} Scope;

/* What an identifier refers to: a binding in a scope, or else a global. */
typedef struct {
    Scope *scope;
    Value binding;
    Global *global;
} Meaning;

/* One use of a keyword. */
typedef struct {
    const struct Keyword *keyword;
    Value form;
    Scope *scope;
} Use;

/* As `fewest`, it lets a use have any shape, even that of a dotted list. */
enum { UNCHECKED = -1 };

/* A special form has `compile`, and a macro has `expand`. */
typedef struct {
    const char *name;
    int fewest, most; /* operands */
    Node *(*compile)(Use use);
    Value (*expand)(Use use);
} Syntax;

typedef struct Keyword {
    Kind kind;
    const Syntax *syntax;
    Value transformer; /* for the program's own macros, with the scope of their definition */
    Scope *scope;
} Keyword;

/* scope.c */
Scope *new_scope(Scope *parent);
void bind_keyword(Scope *scope, Value name, Value keyword);
void bind_variable(Scope *scope, Value name);
Meaning resolve(Value identifier, Scope *scope);
bool same_meaning(Meaning a, Meaning b);
bool means(Value form, Scope *scope, const char *name);
Value make_alias(Value identifier, Scope *scope);
Value strip_aliases(Value form);
Value make_keyword(const Syntax *syntax, Value transformer, Scope *scope);
void define_keywords(const Syntax *syntaxes, size_t count);
noreturn void syntax_error(const char *message, Value form);
Value check_length(Value form, int fewest, int most);
Value check_identifier(Value form);

/* compile.c */
void define_special_forms(void);
Node *compile(Value form, Scope *scope);

/* derived.c */
void define_derived_forms(void);

/* template.c */
Value build(const char *template, ...);
Value expand_quasiquote(Use use);

/* syntax_rules.c */
Value make_syntax_rules(Value specification, Scope *scope);

/* eval.c. This too is for a primitive to return. */
Value tail_evaluate(Value form);
Value evaluate(Value form);

#endif
