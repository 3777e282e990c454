/* syntax-rules: match a use against each pattern, then fill in the template of the first that fits.
 *
 * A match is a list of (variable depth . form). Under an ellipsis the depth is one more, and the
 * form is the list of all that the variable matched. */
#include "syntax.h"

typedef struct {
    Use use;
    Value ellipsis; /* NONE inside (... template), where it means nothing */
    Value literals;
    Value aliases; /* (identifier . alias) ..., for this expansion */
} Expansion;

static bool is_literal(const Expansion *x, Value form) {
    EACH(rest, x->literals)
        if (CAR(rest) == form)
            return true;
    return false;
}

static bool is_ellipsis(const Expansion *x, Value form) {
    return x->ellipsis != NONE && is(form, KIND_SYMBOL) && strip_aliases(form) == x->ellipsis &&
           !is_literal(x, form);
}

/* Whether the first item of a list is followed by an ellipsis. */
static bool starts_repeat(const Expansion *x, Value list) {
    return is_pair(CDR(list)) && is_ellipsis(x, CADR(list));
}

static size_t count_pairs(Value list) {
    size_t count = 0;
    EACH(rest, list)
        count++;
    return count;
}

static Value bind(Value variable, intptr_t depth, Value form, Value match) {
    return cons(cons(variable, cons(from_integer(depth), form)), match);
}

static intptr_t depth_of(Value binding) {
    return to_integer(CADR(binding));
}

/* Adds to `found` each identifier of a pattern or template, with the ellipses that it is under. */
static Value identifiers(const Expansion *x, Value form, intptr_t depth, Value found) {
    check_stack();
    if (is(form, KIND_VECTOR))
        form = sequence_to_list(form);
    for (; is_pair(form); form = CDR(form)) {
        intptr_t repeats = 0;
        for (Value rest = form; starts_repeat(x, rest); rest = CDR(rest))
            repeats++;
        found = identifiers(x, CAR(form), depth + repeats, found);
    }
    bool counts = is(form, KIND_SYMBOL) && !is_ellipsis(x, form) && !is_literal(x, form) &&
                  !symbol_is(form, "_");
    return counts ? bind(form, depth, NIL, found) : found;
}

static bool matches(const Expansion *x, Value pattern, Value form, Value *match);

/* Matches the next `count` items of a list, and steps over them. */
static bool matches_repeat(const Expansion *x, Value pattern, Value *list, size_t count,
                           Value *match) {
    Value collected = identifiers(x, pattern, 1, NIL);
    while (count-- > 0) {
        Value one = NIL;
        if (!matches(x, pattern, list_pop(list), &one))
            return false;
        EACH(rest, collected)
            CDDR(CAR(rest)) = cons(CDDR(assq(CAR(CAR(rest)), one)), CDDR(CAR(rest)));
    }
    EACH(rest, collected)
        CDDR(CAR(rest)) = list_reverse(CDDR(CAR(rest)));
    *match = list_append(collected, *match);
    return true;
}

static bool matches(const Expansion *x, Value pattern, Value form, Value *match) {
    check_stack();
    while (is_pair(pattern)) {
        if (starts_repeat(x, pattern)) {
            size_t available = count_pairs(form), after = count_pairs(CDDR(pattern));
            if (available < after ||
                !matches_repeat(x, CAR(pattern), &form, available - after, match))
                return false;
            pattern = CDDR(pattern);
        } else if (!is_pair(form) || !matches(x, list_pop(&pattern), list_pop(&form), match)) {
            return false;
        }
    }
    if (is(pattern, KIND_VECTOR))
        return is(form, KIND_VECTOR) &&
               matches(x, sequence_to_list(pattern), sequence_to_list(form), match);
    if (!is(pattern, KIND_SYMBOL))
        return equal(pattern, form);
    if (is_literal(x, pattern))
        return is(form, KIND_SYMBOL) &&
               same_meaning(resolve(pattern, x->use.keyword->scope), resolve(form, x->use.scope));
    if (is_ellipsis(x, pattern))
        syntax_error("an ellipsis follows nothing in a pattern of", CAR(x->use.form));
    if (!symbol_is(pattern, "_"))
        *match = bind(pattern, 0, form, *match);
    return true;
}

static Value fill(Expansion *x, Value template, Value match);

/* Fills in a template that `ellipses` ellipses follow, once for each form of its variables. */
static void fill_repeat(Expansion *x, Value template, intptr_t ellipses, Value match,
                        ListBuilder *out) {
    if (ellipses == 0) {
        list_add(out, fill(x, template, match));
        return;
    }
    Value repeated = NIL;
    EACH(rest, identifiers(x, template, 0, NIL)) {
        Value binding = assq(CAR(CAR(rest)), match);
        if (binding != FALSE && depth_of(binding) > depth_of(CAR(rest)))
            repeated = bind(CAR(binding), depth_of(binding) - 1, CDDR(binding), repeated);
    }
    if (repeated == NIL)
        syntax_error("nothing to repeat in", template);
    intptr_t count = list_length(CDDR(CAR(repeated)));
    EACH(rest, repeated)
        if (list_length(CDDR(CAR(rest))) != count)
            syntax_error("repeated parts differ in number", x->use.form);
    while (count-- > 0) {
        Value one = match;
        EACH(rest, repeated)
            one = bind(CAR(CAR(rest)), depth_of(CAR(rest)), list_pop(&CDDR(CAR(rest))), one);
        fill_repeat(x, template, ellipses - 1, one, out);
    }
}

static Value fill_identifier(Expansion *x, Value identifier, Value match) {
    Value binding = assq(identifier, match);
    if (binding != FALSE) {
        if (depth_of(binding) > 0)
            syntax_error("an ellipsis must follow", identifier);
        return CDDR(binding);
    }
    if (assq(identifier, x->aliases) == FALSE)
        x->aliases =
            cons(cons(identifier, make_alias(identifier, x->use.keyword->scope)), x->aliases);
    return CDR(assq(identifier, x->aliases));
}

static Value fill(Expansion *x, Value template, Value match) {
    check_stack();
    if (is(template, KIND_SYMBOL))
        return fill_identifier(x, template, match);
    if (is(template, KIND_VECTOR))
        return list_to_sequence(KIND_VECTOR, fill(x, sequence_to_list(template), match));
    if (!is_pair(template))
        return template;
    if (is_ellipsis(x, CAR(template))) {
        Value ellipsis = x->ellipsis;
        x->ellipsis = NONE;
        Value form = fill(x, CADR(check_length(template, 2, 2)), match);
        x->ellipsis = ellipsis;
        return form;
    }
    ListBuilder list = {NIL, NIL};
    for (; is_pair(template); template = CDR(template)) {
        Value item = CAR(template);
        intptr_t ellipses = 0;
        for (; starts_repeat(x, template); template = CDR(template))
            ellipses++;
        fill_repeat(x, item, ellipses, match, &list);
    }
    return list_finish(&list, fill(x, template, match));
}

static Value expand_rules(Use use) {
    Value rules = use.keyword->transformer;
    Expansion x = {use, CAR(rules), CADR(rules), NIL};
    EACH(rest, CDDR(rules)) {
        Value pattern = CAR(CAR(rest)), match = NIL;
        if (matches(&x, CDR(pattern), CDR(use.form), &match))
            return fill(&x, CADR(CAR(rest)), match);
    }
    syntax_error("no rule matches", use.form);
}

/* Takes (syntax-rules [ellipsis] (literal ...) (pattern template) ...). */
Value make_syntax_rules(Value specification, Scope *scope) {
    static const Syntax RULES = {"macro", UNCHECKED, ANY, NULL, expand_rules};
    Value rules = CDR(check_length(specification, 2, ANY));
    Value ellipsis = symbol_named("...");
    if (is(CAR(rules), KIND_SYMBOL) && CDR(rules) != NIL)
        ellipsis = strip_aliases(list_pop(&rules));
    check_length(CAR(rules), 0, ANY);
    EACH(rest, CDR(rules))
        if (!is_pair(CAR(check_length(CAR(rest), 2, 2))))
            syntax_error("a pattern must be a list", CAR(rest));
    return make_keyword(&RULES, cons(ellipsis, rules), scope);
}
