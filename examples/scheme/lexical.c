/* How numbers and characters are spelled. */
#include "text.h"

#include <ctype.h>
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <wctype.h>

/* Reals with a decimal exponent in this range are written without one. */
enum { LEAST_PLAIN_EXPONENT = -7, MOST_PLAIN_EXPONENT = 20 };

static const char DIGITS[] = "0123456789abcdef";

static const struct {
    Char character;
    const char *name;
    char letter; /* after a backslash in a string */
} SPELLINGS[] = {
    {'\0', "null", 0},     {'\a', "alarm", 'a'},   {'\b', "backspace", 'b'},
    {'\t', "tab", 't'},    {'\n', "newline", 'n'}, {'\r', "return", 'r'},
    {'\x1B', "escape", 0}, {' ', "space", 0},      {'\x7F', "delete", 0},
};

bool is_scalar(intptr_t code) {
    bool is_surrogate = code >= 0xD800 && code < 0xE000;
    return code >= 0 && code < CHAR_LIMIT && !is_surrogate;
}

bool is_blank(Char character) {
    const Char NO_BREAK_SPACE = 0xA0;
    return character == NO_BREAK_SPACE || (character != EOF && iswspace((wint_t)character));
}

bool is_delimiter(Char character) {
    return character <= 0 || is_blank(character) ||
           (character < 0x80 && strchr("()[]\";|", character));
}

/* A character given in hexadecimal, or EOF. */
Char char_numbered(const char *digits) {
    Value code = isxdigit((uint8_t)*digits) ? parse_number(digits, 16) : FALSE;
    return is_integer(code) && is_scalar(to_integer(code)) ? (Char)to_integer(code) : EOF;
}

/* What follows #\ if it is more than one character, or EOF. */
Char char_named(const char *name) {
    for (size_t i = 0; i < COUNT(SPELLINGS); i++)
        if (strcmp(SPELLINGS[i].name, name) == 0)
            return SPELLINGS[i].character;
    return *name == 'x' ? char_numbered(name + 1) : EOF;
}

const char *name_of_char(Char character) {
    for (size_t i = 0; i < COUNT(SPELLINGS); i++)
        if (SPELLINGS[i].character == character)
            return SPELLINGS[i].name;
    return NULL;
}

/* What a backslash and this letter stand for, or EOF. */
Char unescape(Char letter) {
    for (size_t i = 0; i < COUNT(SPELLINGS); i++)
        if (letter && SPELLINGS[i].letter == letter)
            return SPELLINGS[i].character;
    return letter == '\\' || letter == '"' || letter == '|' ? letter : EOF;
}

/* The letter that stands for a character after a backslash, or 0. */
Char escape_letter(Char character) {
    for (size_t i = 0; i < COUNT(SPELLINGS); i++)
        if (SPELLINGS[i].character == character)
            return SPELLINGS[i].letter;
    return 0;
}

/* Parses an integer that is followed by `terminator`. */
static Value parse_integer(const char *text, int radix, char terminator) {
    const char *first = text + (*text == '+' || *text == '-'), *end = first;
    while (memchr(DIGITS, tolower((uint8_t)*end), (size_t)radix))
        end++;
    if (end == first || *end != terminator)
        return FALSE;
    long long integer = strtoll(text, NULL, radix);
    return integer < INTEGER_MIN || integer > INTEGER_MAX ? NONE : from_integer(integer);
}

static Value parse_ratio(const char *text, const char *divisor, int radix) {
    Value above = parse_integer(text, radix, '/');
    Value below = isxdigit((uint8_t)*divisor) ? parse_integer(divisor, radix, '\0') : FALSE;
    if (above == FALSE || below == FALSE || below == from_integer(0))
        return FALSE;
    return above == NONE || below == NONE ? NONE : call2(builtin_named("/"), above, below);
}

static Value parse_real(const char *text) {
    if (strcmp(text, "+inf.0") == 0 || strcmp(text, "-inf.0") == 0)
        return make_real(*text == '+' ? INFINITY : -INFINITY);
    if (strcmp(text, "+nan.0") == 0 || strcmp(text, "-nan.0") == 0)
        return make_real(NAN);
    char *end;
    double real = strtod(text, &end);
    bool is_decimal = text[strspn(text, "0123456789+-.eE")] == '\0';
    return is_decimal && end > text && *end == '\0' ? make_real(real) : FALSE;
}

Value parse_number(const char *text, int radix) {
    static const char PREFIXES[] = "bodx";
    static const int RADIXES[] = {2, 8, 10, 16};
    if (text[0] == '#') {
        const char *prefix = text[1] ? strchr(PREFIXES, tolower((uint8_t)text[1])) : NULL;
        if (!prefix)
            return FALSE;
        radix = RADIXES[prefix - PREFIXES];
        text += 2;
    }
    const char *slash = strchr(text, '/');
    if (slash)
        return parse_ratio(text, slash + 1, radix);
    Value integer = parse_integer(text, radix, '\0');
    return integer == FALSE && radix == 10 ? parse_real(text) : integer;
}

static char *format_digits(char *text, uintptr_t magnitude, unsigned radix) {
    if (magnitude >= radix)
        text = format_digits(text, magnitude / radix, radix);
    *text++ = DIGITS[magnitude % radix];
    *text = '\0';
    return text;
}

/* Uses the fewest digits that read back as the same number. */
static void format_real(char text[NUMBER_TEXT_SIZE], double real) {
    if (!isfinite(real)) {
        strcpy(text, isnan(real) ? "+nan.0" : real > 0 ? "+inf.0" : "-inf.0");
        return;
    }
    int decimals = 0;
    for (; decimals < DBL_DECIMAL_DIG; decimals++) {
        snprintf(text, NUMBER_TEXT_SIZE, "%.*e", decimals, real);
        if (strtod(text, NULL) == real)
            break;
    }
    char *suffix = strchr(text, 'e');
    int exponent = atoi(suffix + 1);
    if (exponent < LEAST_PLAIN_EXPONENT || exponent > MOST_PLAIN_EXPONENT)
        sprintf(suffix, "e%d", exponent);
    else
        snprintf(text, NUMBER_TEXT_SIZE, "%.*f", decimals > exponent ? decimals - exponent : 1,
                 real);
}

void format_number(char text[NUMBER_TEXT_SIZE], Value number, int radix) {
    if (!is_integer(number)) {
        format_real(text, AS(Real, number)->value);
        return;
    }
    if (to_integer(number) < 0)
        *text++ = '-';
    format_digits(text, (uintptr_t)labs(to_integer(number)), (unsigned)radix);
}
