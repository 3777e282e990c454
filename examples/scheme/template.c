/* Templates for code: `build` for macros written in C, and quasiquote for those in Scheme. */
#include "syntax.h"

#include <assert.h>
#include <stdarg.h>
#include <string.h>

enum { LONGEST_NAME = 31 };

static Value build_part(const char **template, va_list *arguments) {
    if (**template == '~') {
        ++*template;
        return va_arg(*arguments, Value);
    }
    if (**template != '(') {
        char name[LONGEST_NAME + 1] = {0};
        size_t length = strcspn(*template, " )");
        assert(length <= LONGEST_NAME);
        memcpy(name, *template, length);
        *template += length;
        return builtin_named(name);
    }
    ListBuilder list = {NIL, NIL};
    for (++*template; **template != ')'; *template += strspn(*template, " ")) {
        if (**template != '@') {
            list_add(&list, build_part(template, arguments));
            continue;
        }
        ++*template;
        EACH(rest, va_arg(*arguments, Value))
            list_add(&list, CAR(rest));
    }
    ++*template;
    return list.head;
}

/* Builds a form from a template such as "(if ~ (begin @))". Each ~ stands for the next argument,
 * and each @ for its items. A name stands for the built-in itself, which no binding can shadow. */
Value build(const char *template, ...) {
    va_list arguments;
    va_start(arguments, template);
    Value form = build_part(&template, &arguments);
    va_end(arguments);
    return form;
}

/* Whether the form is (name operand). */
static bool is_marked(Value form, Scope *scope, const char *name) {
    return is_pair(form) && is_pair(CDR(form)) && CDDR(form) == NIL &&
           means(CAR(form), scope, name);
}

/* How a form changes the nesting of quasiquotes. */
static int nesting_change(Value form, Scope *scope) {
    if (is_marked(form, scope, "unquote") || is_marked(form, scope, "unquote-splicing"))
        return -1;
    return is_marked(form, scope, "quasiquote");
}

static Value quasiquote(Value form, Scope *scope, int nesting) {
    check_stack();
    if (is(form, KIND_VECTOR))
        return build("(list->vector ~)", quasiquote(sequence_to_list(form), scope, nesting));
    if (!is_pair(form))
        return build("(quote ~)", form);

    int change = nesting_change(form, scope);
    if (nesting + change == 0) {
        if (!is_marked(form, scope, "unquote"))
            syntax_error("there is no list to splice into", form);
        return CADR(form);
    }
    if (change != 0)
        return build("(cons (quote ~) ~)", CAR(form),
                     quasiquote(CDR(form), scope, nesting + change));

    ListBuilder pieces = {NIL, NIL};
    while (is_pair(form) && nesting_change(form, scope) == 0) {
        Value item = list_pop(&form);
        bool splices = nesting == 1 && is_marked(item, scope, "unquote-splicing");
        list_add(&pieces,
                 splices ? CADR(item) : build("(list ~)", quasiquote(item, scope, nesting)));
    }
    return build("(append @ ~)", pieces.head, quasiquote(form, scope, nesting));
}

Value expand_quasiquote(Use use) {
    return quasiquote(CADR(use.form), use.scope, 1);
}
