/* Compiles the core forms to nodes, expanding macros on the way. */
#include "syntax.h"

/* A form that is still a macro use after this many expansions is taken to expand for ever. */
enum { MOST_EXPANSIONS = 100000 };

/* A form of a body, expanded just far enough to tell whether it is a definition. */
typedef struct {
    Use use;
    Location location;
} BodyForm;

static Node *compile_begin(Use use);
static Node *compile_define(Use use);
static Node *compile_define_macro(Use use);
static Node *compile_define_syntax(Use use);

static Node *new_node(Op op, intptr_t count) {
    Node *node = allocate(sizeof *node + (size_t)count * sizeof(Node *));
    node->op = op;
    node->count = (int)count;
    node->location = state.location;
    return node;
}

static Node *constant(Value value) {
    Node *node = new_node(OP_CONSTANT, 0);
    node->value = value;
    return node;
}

static Node *compile_each(Op op, Value forms, Scope *scope) {
    Node *node = new_node(op, list_length(forms));
    for (int i = 0; i < node->count; i++)
        node->parts[i] = compile(list_pop(&forms), scope);
    return node;
}

/* The built-in derived forms put keywords themselves in their expansions, not their names. */
static const Keyword *keyword_of(Value form, Scope *scope) {
    Value meant = is(form, KIND_SYMBOL) ? resolve(form, scope).binding : form;
    return meant != NONE && is(meant, KIND_KEYWORD) ? AS(Keyword, meant) : NULL;
}

/* Expands until the form is a special form, or has no keyword. Moves the location to its line. */
static Use expand(Value form, Scope *scope) {
    check_stack();
    for (int expansions = 0; is_pair(form); expansions++) {
        Value line = state.lines ? table_get(state.lines, form) : NONE;
        if (line != NONE)
            state.location.line = (int)to_integer(line);
        Use use = {keyword_of(CAR(form), scope), form, scope};
        if (!use.keyword)
            break;
        const Syntax *syntax = use.keyword->syntax;
        if (syntax->fewest != UNCHECKED)
            check_length(form, syntax->fewest + 1, syntax->most == ANY ? ANY : syntax->most + 1);
        if (syntax->compile)
            return use;
        if (expansions == MOST_EXPANSIONS)
            syntax_error("the macro expands for ever", CAR(form));
        form = syntax->expand(use);
    }
    return (Use){NULL, form, scope};
}

/* Reads the variable, or assigns to it if there is a value. */
static Node *variable(Value name, Scope *scope, Node *value) {
    if (keyword_of(check_identifier(name), scope))
        syntax_error("a keyword is not a variable", name);
    Meaning meaning = resolve(name, scope);
    Node *node = new_node(value ? OP_SET_LOCAL : OP_LOCAL, value != NULL);
    node->value = strip_aliases(name);
    if (value)
        node->parts[0] = value;
    if (meaning.global) {
        node->op = value ? OP_SET_GLOBAL : OP_GLOBAL;
        node->global = meaning.global;
        return node;
    }
    node->local.index = (int)to_integer(meaning.binding);
    for (; scope != meaning.scope; scope = scope->parent, node->local.hops++)
        if (!scope)
            syntax_error("used outside its scope", name);
    return node;
}

static Node *compile_expanded(Use use) {
    if (use.keyword)
        return use.keyword->syntax->compile(use);
    if (is(use.form, KIND_SYMBOL))
        return variable(use.form, use.scope, NULL);
    if (is_pair(use.form) || use.form == NIL)
        return compile_each(OP_CALL, check_length(use.form, 1, ANY), use.scope);
    return constant(strip_aliases(use.form));
}

static bool is_special(Use use, Node *(*compiler)(Use)) {
    return use.keyword && use.keyword->syntax->compile == compiler;
}

static bool defines_keyword(Use use) {
    return is_special(use, compile_define_syntax) || is_special(use, compile_define_macro);
}

Node *compile(Value form, Scope *scope) {
    Location outer = state.location;
    Use use = expand(form, scope);
    if (scope && (is_special(use, compile_define) || defines_keyword(use)))
        syntax_error("a definition cannot stand here", form);
    Node *node = compile_expanded(use);
    state.location = outer;
    return node;
}

/* Turns (define (name . formals) body ...) into (define name (lambda formals body ...)). */
static Value plain_definition(Value form) {
    while (is_pair(CADR(form))) {
        Value head = CADR(form);
        form = build("(~ ~ (lambda ~ @))", CAR(form), CAR(head), CDR(head), CDDR(form));
    }
    check_identifier(CADR(form));
    return check_length(form, 3, 3);
}

/* Binds what a body defines before any of it is compiled, so that definitions see each other. */
static void scan_body(Value forms, Scope *scope, ListBuilder *body) {
    Location outer = state.location;
    EACH(rest, forms) {
        Use use = expand(CAR(rest), scope);
        if (is_special(use, compile_begin)) {
            scan_body(CDR(use.form), scope, body);
        } else if (defines_keyword(use)) {
            compile_expanded(use);
        } else {
            if (is_special(use, compile_define)) {
                use.form = plain_definition(use.form);
                bind_variable(scope, CADR(use.form));
            }
            BodyForm *form = allocate(sizeof *form);
            *form = (BodyForm){use, state.location};
            list_add(body, (Value)form);
        }
        state.location = outer;
    }
}

/* The scope has the parameters, and becomes the frame of the procedure. */
static Node *procedure(Value forms, Scope *scope, bool has_rest) {
    Node *lambda = new_node(OP_LAMBDA, 1);
    lambda->lambda.has_rest = has_rest;
    lambda->lambda.required = scope->size - has_rest;

    ListBuilder body = {NIL, NIL};
    scan_body(forms, scope, &body);
    if (body.head == NIL)
        syntax_error("the body has no expression", forms);
    Node *sequence = new_node(OP_SEQUENCE, list_length(body.head));
    for (int i = 0; i < sequence->count; i++) {
        const BodyForm *form = AS(BodyForm, list_pop(&body.head));
        state.location = form->location;
        sequence->parts[i] = compile_expanded(form->use);
    }
    state.location = lambda->location;
    lambda->parts[0] = sequence->count == 1 ? sequence->parts[0] : sequence;
    lambda->lambda.frame_size = scope->size;
    return lambda;
}

static void bind_parameter(Scope *scope, Value name) {
    if (assq(check_identifier(name), scope->bindings) != FALSE)
        syntax_error("bound twice", name);
    bind_variable(scope, name);
}

/* Compiles (formals body ...). */
static Node *compile_clause(Value clause, Scope *parent) {
    Scope *scope = new_scope(parent);
    Value formals = CAR(check_length(clause, 2, ANY));
    while (is_pair(formals))
        bind_parameter(scope, list_pop(&formals));
    if (formals != NIL)
        bind_parameter(scope, formals);
    return procedure(CDR(clause), scope, formals != NIL);
}

static Node *compile_lambda(Use use) {
    return compile_clause(CDR(use.form), use.scope);
}

static Node *compile_case_lambda(Use use) {
    Node *first = NULL, **link = &first;
    EACH(clauses, CDR(use.form)) {
        *link = compile_clause(CAR(clauses), use.scope);
        link = &(*link)->lambda.next_clause;
    }
    return first;
}

static Node *compile_quote(Use use) {
    return constant(strip_aliases(CADR(use.form)));
}

static Node *compile_if(Use use) {
    Value parts = CDR(use.form);
    if (CDDR(parts) == NIL)
        parts = list_append(parts, cons(UNSPECIFIED, NIL));
    return compile_each(OP_IF, parts, use.scope);
}

static Node *compile_or(Use use) {
    return CDR(use.form) == NIL ? constant(FALSE) : compile_each(OP_OR, CDR(use.form), use.scope);
}

static Node *compile_begin(Use use) {
    Value forms = CDR(use.form);
    return forms == NIL ? constant(UNSPECIFIED) : compile_each(OP_SEQUENCE, forms, use.scope);
}

static Node *compile_set(Use use) {
    return variable(CADR(use.form), use.scope, compile(CADDR(use.form), use.scope));
}

static Node *compile_define(Use use) {
    Value form = plain_definition(use.form), name = CADR(form);
    /* From here on the name is a variable, even if it was a keyword. */
    if (!use.scope && keyword_of(name, NULL))
        resolve(name, NULL).global->value = NONE;
    Node *value = compile(CADDR(form), use.scope);
    Node *node = variable(name, use.scope, value);
    if (!use.scope)
        node->op = OP_DEFINE;
    if (value->op == OP_LAMBDA)
        value->value = node->value;
    return node;
}

static Value transformer(Value specification, Scope *scope) {
    if (!is_pair(specification) || !means(CAR(specification), scope, "syntax-rules"))
        syntax_error("expected syntax-rules", specification);
    return make_syntax_rules(specification, scope);
}

static Node *compile_define_syntax(Use use) {
    Value name = check_identifier(CADR(use.form));
    bind_keyword(use.scope, name, transformer(CADDR(use.form), use.scope));
    return constant(UNSPECIFIED);
}

static Value call_transformer(Use use) {
    return apply(use.keyword->transformer, CDR(use.form));
}

/* The transformer runs while code is compiled, so it sees only global variables. */
static Node *compile_define_macro(Use use) {
    static const Syntax PROCEDURAL = {"macro", 0, ANY, NULL, call_transformer};
    Value form = plain_definition(use.form);
    Location location = state.location;
    Value expander = evaluate(
        build("(let () (define @) ~)", strip_aliases(CDR(form)), strip_aliases(CADR(form))));
    state.location = location;
    if (!is_procedure(expander))
        syntax_error("a macro needs a procedure", use.form);
    bind_keyword(use.scope, CADR(form), make_keyword(&PROCEDURAL, expander, NULL));
    return constant(UNSPECIFIED);
}

static Node *compile_with_macros(Use use, bool recursive) {
    Scope *scope = new_scope(use.scope);
    EACH(bindings, check_length(CADR(use.form), 0, ANY)) {
        Value binding = check_length(CAR(bindings), 2, 2);
        bind_keyword(scope, check_identifier(CAR(binding)),
                     transformer(CADR(binding), recursive ? scope : use.scope));
    }
    Node *call = new_node(OP_CALL, 1);
    call->parts[0] = procedure(CDDR(use.form), scope, false);
    return call;
}

static Node *compile_let_syntax(Use use) {
    return compile_with_macros(use, false);
}

static Node *compile_letrec_syntax(Use use) {
    return compile_with_macros(use, true);
}

void define_special_forms(void) {
    static const Syntax FORMS[] = {
        {"quote", 1, 1, compile_quote, NULL},
        {"if", 2, 3, compile_if, NULL},
        {"or", 0, ANY, compile_or, NULL},
        {"begin", 0, ANY, compile_begin, NULL},
        {"set!", 2, 2, compile_set, NULL},
        {"define", 2, ANY, compile_define, NULL},
        {"lambda", 2, ANY, compile_lambda, NULL},
        {"case-lambda", 1, ANY, compile_case_lambda, NULL},
        {"define-syntax", 2, 2, compile_define_syntax, NULL},
        {"define-macro", 2, ANY, compile_define_macro, NULL},
        {"let-syntax", 2, ANY, compile_let_syntax, NULL},
        {"letrec-syntax", 2, ANY, compile_letrec_syntax, NULL},
    };
    define_keywords(FORMS, COUNT(FORMS));
}
