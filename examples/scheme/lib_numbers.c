/* Numbers are exact integers of 63 bits, and doubles. An exact result that does not fit is an
 * error, and a quotient that is not whole is inexact. */
#include "text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static noreturn void overflow(void) {
    fail("integer overflow: the result does not fit in 63 bits", NONE);
}

static Value checked(__int128 integer) {
    if (integer < INTEGER_MIN || integer > INTEGER_MAX)
        overflow();
    return from_integer((intptr_t)integer);
}

static double to_real(Value number) {
    if (is_integer(number))
        return (double)to_integer(number);
    if (!is(number, KIND_REAL))
        wrong_type("a number", number);
    return AS(Real, number)->value;
}

static bool is_whole(Value value) {
    return is_integer(value) || (is(value, KIND_REAL) && isfinite(to_real(value)) &&
                                 to_real(value) == floor(to_real(value)));
}

/* The integer that an exact or inexact number equals. */
static intptr_t whole(Value number) {
    if (is_integer(number))
        return to_integer(number);
    if (!is_whole(number))
        wrong_type("an integer", number);
    if (fabs(to_real(number)) > (double)INTEGER_MAX)
        overflow();
    return (intptr_t)to_real(number);
}

/* A result is inexact if any argument is. */
static Value with_exactness(Args a, Value result) {
    for (int i = 0; i < a.count; i++)
        if (!is_integer(a.at[i]))
            return make_real(to_real(result));
    return result;
}

static inline Value combine(int sign, Value left, Value right) {
    if (sign == '/' && right == from_integer(0))
        fail("division by zero", NONE);
    if (is_integer(left) && is_integer(right)) {
        intptr_t x = to_integer(left), y = to_integer(right);
        if (sign != '/')
            return checked(sign == '+' ? x + y : sign == '-' ? x - y : (__int128)x * y);
        if (x % y == 0)
            return checked(x / y);
    }
    double x = to_real(left), y = to_real(right);
    return make_real(sign == '+' ? x + y : sign == '-' ? x - y : sign == '*' ? x * y : x / y);
}

static Value arithmetic(Args a) {
    if (a.count == 1 && a.variant == '-')
        return combine('*', from_integer(-1), a.at[0]);
    if (a.count < 2) {
        Value identity = from_integer(a.variant != '+');
        return combine(a.variant, identity, optional(a, 0, identity));
    }
    Value result = a.at[0];
    for (int i = 1; i < a.count; i++)
        result = combine(a.variant, result, a.at[i]);
    return result;
}

static int order(Value left, Value right) {
    if (is_integer(left) && is_integer(right))
        return ORDER(to_integer(left), to_integer(right));
    double x = to_real(left), y = to_real(right);
    /* A large integer may only have been rounded to the same double. */
    if (x == y && (is_integer(left) || is_integer(right)))
        return ORDER(whole(left), whole(right));
    return ORDER(x, y);
}

static Value compare(Args a) {
    bool holds = true;
    for (int i = 1; i < a.count; i++)
        holds &= (order(a.at[i - 1], a.at[i]) & a.variant) != 0;
    return from_bool(holds);
}

static Value compare_with_zero(Args a) {
    return from_bool(order(a.at[0], from_integer(0)) == a.variant);
}

static Value extreme(Args a) {
    Value best = a.at[0];
    for (int i = 1; i < a.count; i++)
        if (order(a.at[i], best) == a.variant)
            best = a.at[i];
    return with_exactness(a, best);
}

enum { QUOTIENT = 1, REMAINDER = 2, FLOORED = 4 };

static Value divide(Args a) {
    intptr_t x = whole(a.at[0]), y = whole(a.at[1]);
    if (y == 0)
        fail("division by zero", NONE);
    intptr_t quotient = x / y - (a.variant & FLOORED && x % y != 0 && (x < 0) != (y < 0));
    Value rest = with_exactness(a, checked(x - quotient * y));
    if (!(a.variant & QUOTIENT))
        return rest;
    Value times = with_exactness(a, checked(quotient));
    return a.variant & REMAINDER ? make_box(KIND_VALUES, cons(times, cons(rest, NIL))) : times;
}

static intptr_t euclid(intptr_t x, intptr_t y) {
    return y == 0 ? x : euclid(y, x % y);
}

static Value gcd(Args a) {
    intptr_t divisor = 0;
    for (int i = 0; i < a.count; i++)
        divisor = euclid(divisor, labs(whole(a.at[i])));
    return with_exactness(a, checked(divisor));
}

static Value lcm(Args a) {
    Value multiple = from_integer(1);
    for (int i = 0; i < a.count; i++) {
        intptr_t x = to_integer(multiple), y = labs(whole(a.at[i]));
        multiple = checked(y == 0 ? 0 : (__int128)(x / euclid(x, y)) * y);
    }
    return with_exactness(a, multiple);
}

static Value absolute(Args a) {
    return is_integer(a.at[0]) ? checked(labs(to_integer(a.at[0])))
                               : make_real(fabs(to_real(a.at[0])));
}

static Value square(Args a) {
    return combine('*', a.at[0], a.at[0]);
}

static Value expt(Args a) {
    if (!is_integer(a.at[0]) || !is_integer(a.at[1]) || to_integer(a.at[1]) < 0)
        return make_real(pow(to_real(a.at[0]), to_real(a.at[1])));
    Value result = from_integer(1), base = a.at[0];
    for (intptr_t exponent = to_integer(a.at[1]); exponent > 0; exponent /= 2) {
        if (exponent % 2)
            result = combine('*', result, base);
        if (exponent > 1)
            base = combine('*', base, base);
    }
    return result;
}

static Value exact_integer_sqrt(Args a) {
    intptr_t number = (intptr_t)expect_below(a.at[0], (size_t)INTEGER_MAX + 1);
    intptr_t root = (intptr_t)sqrt((double)number);
    root -= root * root > number;
    Value both[] = {from_integer(root), from_integer(number - root * root)};
    return make_box(KIND_VALUES, list_from(both, 2));
}

static Value square_root(Args a) {
    if (to_real(a.at[0]) < 0)
        fail("there are no complex numbers for the root of", a.at[0]);
    double root = sqrt(to_real(a.at[0]));
    bool is_exact = is_integer(a.at[0]) && (intptr_t)root * (intptr_t)root == to_integer(a.at[0]);
    return is_exact ? from_integer((intptr_t)root) : make_real(root);
}

enum { FLOOR, CEILING, ROUND, TRUNCATE, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, ATAN };

static Value real_function(Args a) {
    static double (*const FUNCTIONS[])(double) = {floor, ceil, nearbyint, trunc, exp,  log,
                                                  sin,   cos,  tan,       asin,  acos, atan};
    if (a.variant <= TRUNCATE && is_integer(a.at[0]))
        return a.at[0];
    double x = to_real(a.at[0]);
    if (a.count == 1)
        return make_real(FUNCTIONS[a.variant](x));
    double y = to_real(a.at[1]);
    return make_real(a.variant == LOG ? log(x) / log(y) : atan2(x, y));
}

static Value exact(Args a) {
    return checked(whole(a.at[0]));
}

static Value inexact(Args a) {
    return make_real(to_real(a.at[0]));
}

enum { NUMBER, RATIONAL, INTEGER, EXACT, INEXACT, FINITE, INFINITE, NOT_A_NUMBER, EVEN, ODD };

static Value classify(Args a) {
    Value value = a.at[0];
    bool is_number = is_integer(value) || is(value, KIND_REAL);
    switch (a.variant) {
    case NUMBER:
        return from_bool(is_number);
    case RATIONAL:
        return from_bool(is_number && isfinite(to_real(value)));
    case INTEGER:
        return from_bool(is_whole(value));
    case FINITE:
        return from_bool(isfinite(to_real(value)));
    case INFINITE:
        return from_bool(isinf(to_real(value)));
    case NOT_A_NUMBER:
        return from_bool(isnan(to_real(value)));
    case EVEN:
    case ODD:
        return from_bool((whole(value) % 2 != 0) == (a.variant == ODD));
    default:
        if (!is_number)
            wrong_type("a number", value);
        return from_bool(is_integer(value) == (a.variant == EXACT));
    }
}

static int optional_radix(Args a) {
    Value radix = optional(a, 1, from_integer(10));
    if (expect_below(radix, 16 + 1) < 2)
        fail("out of range:", radix);
    return (int)to_integer(radix);
}

static Value number_to_string(Args a) {
    int radix = optional_radix(a);
    if (!is_integer(a.at[0]) && (radix != 10 || !is(a.at[0], KIND_REAL)))
        wrong_type(radix == 10 ? "a number" : kind_name(KIND_INTEGER), a.at[0]);
    char text[NUMBER_TEXT_SIZE];
    format_number(text, a.at[0], radix);
    return string_from_c(text);
}

static Value string_to_number(Args a) {
    size_t size;
    const char *text = string_to_c(a.at[0], &size);
    Value number = strlen(text) == size ? parse_number(text, optional_radix(a)) : FALSE;
    if (number == NONE)
        overflow();
    return number;
}

void define_numbers(void) {
    static const Builtin PROCEDURES[] = {
        {"+", arithmetic, 0, ANY, '+'},
        {"-", arithmetic, 1, ANY, '-'},
        {"*", arithmetic, 0, ANY, '*'},
        {"/", arithmetic, 1, ANY, '/'},
        {"=", compare, 2, ANY, SAME},
        {"<", compare, 2, ANY, LESS},
        {">", compare, 2, ANY, GREATER},
        {"<=", compare, 2, ANY, LESS | SAME},
        {">=", compare, 2, ANY, GREATER | SAME},
        {"zero?", compare_with_zero, 1, 1, SAME},
        {"negative?", compare_with_zero, 1, 1, LESS},
        {"positive?", compare_with_zero, 1, 1, GREATER},
        {"min", extreme, 1, ANY, LESS},
        {"max", extreme, 1, ANY, GREATER},
        {"quotient", divide, 2, 2, QUOTIENT},
        {"remainder", divide, 2, 2, REMAINDER},
        {"modulo", divide, 2, 2, FLOORED | REMAINDER},
        {"truncate-quotient", divide, 2, 2, QUOTIENT},
        {"truncate-remainder", divide, 2, 2, REMAINDER},
        {"truncate/", divide, 2, 2, QUOTIENT | REMAINDER},
        {"floor-quotient", divide, 2, 2, FLOORED | QUOTIENT},
        {"floor-remainder", divide, 2, 2, FLOORED | REMAINDER},
        {"floor/", divide, 2, 2, FLOORED | QUOTIENT | REMAINDER},
        {"gcd", gcd, 0, ANY, 0},
        {"lcm", lcm, 0, ANY, 0},
        {"abs", absolute, 1, 1, 0},
        {"square", square, 1, 1, 0},
        {"expt", expt, 2, 2, 0},
        {"sqrt", square_root, 1, 1, 0},
        {"exact-integer-sqrt", exact_integer_sqrt, 1, 1, 0},
        {"floor", real_function, 1, 1, FLOOR},
        {"ceiling", real_function, 1, 1, CEILING},
        {"round", real_function, 1, 1, ROUND},
        {"truncate", real_function, 1, 1, TRUNCATE},
        {"exp", real_function, 1, 1, EXP},
        {"log", real_function, 1, 2, LOG},
        {"sin", real_function, 1, 1, SIN},
        {"cos", real_function, 1, 1, COS},
        {"tan", real_function, 1, 1, TAN},
        {"asin", real_function, 1, 1, ASIN},
        {"acos", real_function, 1, 1, ACOS},
        {"atan", real_function, 1, 2, ATAN},
        {"exact", exact, 1, 1, 0},
        {"inexact->exact", exact, 1, 1, 0},
        {"inexact", inexact, 1, 1, 0},
        {"exact->inexact", inexact, 1, 1, 0},
        {"number?", classify, 1, 1, NUMBER},
        {"complex?", classify, 1, 1, NUMBER},
        {"real?", classify, 1, 1, NUMBER},
        {"rational?", classify, 1, 1, RATIONAL},
        {"integer?", classify, 1, 1, INTEGER},
        {"exact-integer?", is_kind, 1, 1, KIND_INTEGER},
        {"exact?", classify, 1, 1, EXACT},
        {"inexact?", classify, 1, 1, INEXACT},
        {"finite?", classify, 1, 1, FINITE},
        {"infinite?", classify, 1, 1, INFINITE},
        {"nan?", classify, 1, 1, NOT_A_NUMBER},
        {"even?", classify, 1, 1, EVEN},
        {"odd?", classify, 1, 1, ODD},
        {"number->string", number_to_string, 1, 2, 0},
        {"string->number", string_to_number, 1, 2, 0},
    };
    define_primitives(PROCEDURES, COUNT(PROCEDURES));
}
