/* The forms that are defined by rewriting them into simpler ones. */
#include "syntax.h"
#include "text.h"

static Value temporary(void) {
    return fresh_symbol(string_from_c("temporary"));
}

/* Checks a list of bindings such as ((name value) ...), each of at most `most` parts. */
static Value check_bindings(Value bindings, int most) {
    EACH(rest, check_length(bindings, 0, ANY))
        check_length(CAR(rest), 2, most);
    return bindings;
}

typedef struct {
    Value names, values;
} Columns;

static Columns split_bindings(Value bindings, int most) {
    ListBuilder names = {NIL, NIL}, values = {NIL, NIL};
    EACH(rest, check_bindings(bindings, most)) {
        list_add(&names, CAR(CAR(rest)));
        list_add(&values, CADR(CAR(rest)));
    }
    return (Columns){names.head, values.head};
}

static Value named_let(Value name, Columns bindings, Value body) {
    return build("(((lambda () (define ~ (lambda ~ @)) ~)) @)", name, bindings.names, body, name,
                 bindings.values);
}

static Value expand_let(Use use) {
    Value rest = CDR(use.form);
    if (is(CAR(rest), KIND_SYMBOL)) {
        check_length(use.form, 4, ANY);
        return named_let(CAR(rest), split_bindings(CADR(rest), 2), CDDR(rest));
    }
    Columns bindings = split_bindings(CAR(rest), 2);
    return build("((lambda ~ @) @)", bindings.names, CDR(rest), bindings.values);
}

/* Wraps a body in one template, which takes a name and a value, for each binding. */
static Value nest(const char *template, Value bindings, Value body) {
    EACH(rest, list_reverse(check_bindings(bindings, 2)))
        body = cons(build(template, CAR(CAR(rest)), CADR(CAR(rest)), body), NIL);
    return bindings == NIL ? build("(let () @)", body) : CAR(body);
}

static Value expand_let_star(Use use) {
    return nest("(let ((~ ~)) @)", CADR(use.form), CDDR(use.form));
}

static Value expand_letrec(Use use) {
    ListBuilder definitions = {NIL, NIL};
    EACH(rest, check_bindings(CADR(use.form), 2)) {
        check_identifier(CAR(CAR(rest)));
        list_add(&definitions, build("(define @)", CAR(rest)));
    }
    return build("(let () @ (let () @))", definitions.head, CDDR(use.form));
}

static Value expand_receive(Use use) {
    Value rest = CDR(use.form);
    return build("(call-with-values (lambda () ~) (lambda ~ @))", CADR(rest), CAR(rest),
                 CDDR(rest));
}

static Value expand_let_star_values(Use use) {
    return nest("(receive ~ ~ @)", CADR(use.form), CDDR(use.form));
}

/* Copies formals with a temporary for each name, and notes each (name temporary). */
static Value rename_formals(Value formals, ListBuilder *renamings) {
    check_stack();
    if (formals == NIL)
        return NIL;
    Value renamed = temporary();
    Value name = check_identifier(is_pair(formals) ? CAR(formals) : formals);
    list_add(renamings, build("(~ ~)", name, renamed));
    return is_pair(formals) ? cons(renamed, rename_formals(CDR(formals), renamings)) : renamed;
}

static Value expand_let_values(Use use) {
    ListBuilder bindings = {NIL, NIL}, renamings = {NIL, NIL};
    EACH(rest, check_bindings(CADR(use.form), 2))
        list_add(&bindings, cons(rename_formals(CAR(CAR(rest)), &renamings), CDR(CAR(rest))));
    return build("(let*-values ~ (let ~ @))", bindings.head, renamings.head, CDDR(use.form));
}

static Value expand_define_values(Use use) {
    ListBuilder renamings = {NIL, NIL}, definitions = {NIL, NIL};
    Value formals = rename_formals(CADR(use.form), &renamings), all = temporary();
    Columns renamed = split_bindings(renamings.head, 2);
    for (intptr_t i = 0; renamed.names != NIL; i++)
        list_add(&definitions, build("(define ~ (list-ref ~ ~))", list_pop(&renamed.names), all,
                                     from_integer(i)));
    return build("(begin (define ~ (receive ~ ~ (list @))) @)", all, formals, CADDR(use.form),
                 renamed.values, definitions.head);
}

static Value expand_do(Use use) {
    Columns bindings = split_bindings(CADR(use.form), 3);
    ListBuilder steps = {NIL, NIL};
    EACH(rest, CADR(use.form))
        list_add(&steps, CDDR(CAR(rest)) == NIL ? CAR(CAR(rest)) : CADDR(CAR(rest)));
    Value loop = temporary(), end = check_length(CADDR(use.form), 1, ANY);
    return named_let(loop, bindings,
                     build("((if ~ (begin @) (begin @ (~ @))))", CAR(end), CDR(end),
                           CDR(CDDR(use.form)), loop, steps.head));
}

static Value expand_and(Use use) {
    Value tests = list_reverse(CDR(use.form));
    Value form = tests == NIL ? TRUE : list_pop(&tests);
    EACH(rest, tests)
        form = build("(if ~ ~ ~)", CAR(rest), form, FALSE);
    return form;
}

static Value expand_when(Use use) {
    return build("(if ~ (begin @))", CADR(use.form), CDDR(use.form));
}

static Value expand_unless(Use use) {
    return build("(if ~ ~ (begin @))", CADR(use.form), UNSPECIFIED, CDDR(use.form));
}

/* Whether a clause is (test => receiver). */
static bool has_arrow(Value clause, Scope *scope) {
    return CDR(clause) != NIL && means(CADR(clause), scope, "=>") && check_length(clause, 3, 3);
}

static bool is_else(Value clause, Scope *scope, bool is_last) {
    if (!means(CAR(check_length(clause, 1, ANY)), scope, "else"))
        return false;
    if (!is_last)
        syntax_error("else must come last", clause);
    return check_length(clause, 2, ANY);
}

/* Tries the clauses of a cond. `outcome` is a template for the body of the one that is chosen. */
static Value choose(Value clauses, Scope *scope, const char *outcome, Value otherwise) {
    Value form = otherwise;
    EACH(rest, list_reverse(clauses)) {
        Value clause = CAR(rest);
        if (is_else(clause, scope, form == otherwise)) {
            form = build(outcome, CDR(clause));
        } else if (CDR(clause) == NIL || has_arrow(clause, scope)) {
            Value test = temporary();
            Value body =
                CDR(clause) == NIL ? cons(test, NIL) : build("((~ ~))", CADDR(clause), test);
            form = build("(let ((~ ~)) (if ~ ~ ~))", test, CAR(clause), test, build(outcome, body),
                         form);
        } else {
            form = build("(if ~ ~ ~)", CAR(clause), build(outcome, CDR(clause)), form);
        }
    }
    return form;
}

static Value expand_cond(Use use) {
    return choose(CDR(use.form), use.scope, "(begin @)", UNSPECIFIED);
}

static Value expand_case(Use use) {
    Value key = temporary();
    ListBuilder clauses = {NIL, NIL};
    EACH(rest, CDDR(use.form)) {
        Value clause = check_length(CAR(rest), 2, ANY);
        Value test = is_else(clause, use.scope, CDR(rest) == NIL)
                         ? TRUE
                         : build("(memv ~ (quote ~))", key, check_length(CAR(clause), 0, ANY));
        list_add(&clauses, has_arrow(clause, use.scope)
                               ? build("(~ (~ ~))", test, CADDR(clause), key)
                               : cons(test, CDR(clause)));
    }
    return build("(let ((~ ~)) (cond @))", key, CADR(use.form), clauses.head);
}

static Value expand_guard(Use use) {
    Value head = check_length(CADR(use.form), 1, ANY);
    return build("(%guard (lambda () @) (lambda (~) ~))", CDDR(use.form), CAR(head),
                 choose(CDR(head), use.scope, "(lambda () @)", FALSE));
}

static Value expand_parameterize(Use use) {
    Columns bindings = split_bindings(CADR(use.form), 2);
    return build("(%parameterize (list @) (list @) (lambda () @))", bindings.names, bindings.values,
                 CDDR(use.form));
}

static Value expand_delay(Use use) {
    return build("(%delay (lambda () ~))", CADR(use.form));
}

/* Every built-in is always in scope, so there is nothing to do for the standard libraries. */
static Value expand_import(Use use) {
    EACH(rest, CDR(use.form)) {
        Value family = CAR(check_length(CAR(rest), 2, ANY));
        if (!symbol_is(family, "scheme") && !symbol_is(family, "srfi"))
            syntax_error("only whole (scheme ...) and (srfi ...) libraries exist", CAR(rest));
    }
    return UNSPECIFIED;
}

/* Takes (make field ...), a name that stands for all fields, or #f. */
static Value define_constructor(Value constructor, Value type, Value fields) {
    if (constructor == FALSE)
        return build("(begin)");
    if (!is_pair(constructor))
        constructor = cons(constructor, fields);
    Value given = NIL;
    EACH(rest, CDR(check_length(constructor, 1, ANY)))
        given = cons(cons(CAR(rest), FALSE), given);
    ListBuilder values = {NIL, NIL};
    EACH(rest, fields) {
        Value entry = assq(CAR(rest), given);
        list_add(&values, entry == FALSE ? FALSE : CAR(rest));
        if (entry != FALSE)
            CDR(entry) = TRUE;
    }
    EACH(rest, given)
        if (CDR(CAR(rest)) == FALSE)
            syntax_error("not a field", CAR(CAR(rest)));
    return build("(define ~ (%record ~ @))", constructor, type, values.head);
}

static Value expand_define_record_type(Use use) {
    Value rest = CDR(use.form);
    Value name = check_identifier(list_pop(&rest));
    Value constructor = list_pop(&rest), predicate = list_pop(&rest);
    Value type = temporary(), record = temporary(), value = temporary();

    ListBuilder fields = {NIL, NIL}, procedures = {NIL, NIL};
    if (predicate != FALSE)
        list_add(&procedures,
                 build("(define (~ ~) (%record? ~ ~))", predicate, record, record, type));
    for (intptr_t i = 0; rest != NIL; i++) {
        Value field = check_length(list_pop(&rest), 1, 3), index = from_integer(i);
        list_add(&fields, check_identifier(list_pop(&field)));
        if (field != NIL)
            list_add(&procedures, build("(define (~ ~) (%field ~ ~ ~ (quote ~)))", CAR(field),
                                        record, record, type, index, CAR(field)));
        if (field != NIL && CDR(field) != NIL)
            list_add(&procedures, build("(define (~ ~ ~) (%field ~ ~ ~ (quote ~) ~))", CADR(field),
                                        record, value, record, type, index, CADR(field), value));
    }
    return build("(begin (define ~ (%record-type (quote ~))) (define ~ ~) ~ @)", type, name, name,
                 type, define_constructor(constructor, type, fields.head), procedures.head);
}

void define_derived_forms(void) {
    static const Syntax FORMS[] = {
        {"quasiquote", 1, 1, NULL, expand_quasiquote},
        {"let", 2, ANY, NULL, expand_let},
        {"let*", 2, ANY, NULL, expand_let_star},
        {"letrec", 2, ANY, NULL, expand_letrec},
        {"letrec*", 2, ANY, NULL, expand_letrec},
        {"receive", 3, ANY, NULL, expand_receive},
        {"let-values", 2, ANY, NULL, expand_let_values},
        {"let*-values", 2, ANY, NULL, expand_let_star_values},
        {"define-values", 2, 2, NULL, expand_define_values},
        {"do", 2, ANY, NULL, expand_do},
        {"and", 0, ANY, NULL, expand_and},
        {"when", 2, ANY, NULL, expand_when},
        {"unless", 2, ANY, NULL, expand_unless},
        {"cond", 1, ANY, NULL, expand_cond},
        {"case", 2, ANY, NULL, expand_case},
        {"guard", 2, ANY, NULL, expand_guard},
        {"parameterize", 2, ANY, NULL, expand_parameterize},
        {"delay", 1, 1, NULL, expand_delay},
        {"import", 1, ANY, NULL, expand_import},
        {"define-record-type", 3, ANY, NULL, expand_define_record_type},
    };
    define_keywords(FORMS, COUNT(FORMS));
}
