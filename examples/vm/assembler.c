/* A line is `[label:] [NAME [operand]] [; comment]`. One pass reads the lines and notes where
 * labels are defined and used; the uses are then looked up among the sorted definitions. */
#include "assembler.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define BLANKS " \t\f\v"
#define COMMENT_STARTS ";#"

typedef struct {
    const char *name;
    size_t instruction;
    size_t line;
} Label;

typedef struct {
    Program *program;
    size_t line;
    Label *definitions, *uses;
    size_t definition_count, use_count;
} Assembler;

#define SYNTAX_ERROR(as, ...) program_error((as)->program, (as)->line, __VA_ARGS__)

/* Cuts the next word out of the line, or returns NULL at its end. */
static char *next_word(char **rest) {
    *rest += strspn(*rest, BLANKS);
    if (**rest == '\0')
        return NULL;
    char *word = *rest;
    *rest += strcspn(word, BLANKS);
    if (**rest)
        *(*rest)++ = '\0';
    return word;
}

static Label label_here(const Assembler *as, const char *name) {
    return (Label){name, as->program->length, as->line};
}

static bool read_label(Assembler *as, char *text) {
    const char *name = next_word(&text);
    if (!name || next_word(&text))
        return SYNTAX_ERROR(as, "a label is one word before the ':'");
    as->definitions[as->definition_count++] = label_here(as, name);
    return true;
}

static bool read_number(const Assembler *as, const char *word, int64_t *number) {
    /* Base 0 would take a leading zero for octal. */
    int base = strpbrk(word, "xX") ? 16 : 10;
    char *end;
    errno = 0;
    *number = strtoll(word, &end, base);
    if (*end)
        return SYNTAX_ERROR(as, "'%s' is not an integer", word);
    if (errno == ERANGE)
        return SYNTAX_ERROR(as, "%s does not fit in 64 bits", word);
    return true;
}

static bool read_operand(Assembler *as, Instruction *instruction, char **rest) {
    const OpcodeInfo *info = &OPCODE_INFO[instruction->opcode];
    if (info->operand == NO_OPERAND)
        return true;
    const char *word = next_word(rest);
    if (!word)
        return SYNTAX_ERROR(as, "%s needs an operand", info->name);
    if (info->operand != TARGET_OPERAND)
        return read_number(as, word, &instruction->operand);
    as->uses[as->use_count++] = label_here(as, word);
    return true;
}

static bool read_instruction(Assembler *as, char *rest) {
    const char *name = next_word(&rest);
    if (!name)
        return true;
    unsigned opcode = 0;
    while (strcasecmp(name, OPCODE_INFO[opcode].name) != 0)
        if (++opcode == OPCODE_COUNT)
            return SYNTAX_ERROR(as, "bad opcode '%s'", name);

    Instruction instruction = {.opcode = opcode, .position = as->line};
    if (!read_operand(as, &instruction, &rest))
        return false;
    const char *extra = next_word(&rest);
    if (extra)
        return SYNTAX_ERROR(as, "unexpected '%s' after %s", extra, name);
    as->program->code[as->program->length++] = instruction;
    return true;
}

static bool read_line(Assembler *as, char *line) {
    line[strcspn(line, COMMENT_STARTS)] = '\0';
    char *label = strchr(line, ':') ? strsep(&line, ":") : NULL;
    return (!label || read_label(as, label)) && read_instruction(as, line);
}

static bool read_lines(Assembler *as, char *text) {
    for (as->line = 1; text; as->line++)
        if (!read_line(as, strsep(&text, "\n")))
            return false;
    return true;
}

static int by_name(const void *a, const void *b) {
    return strcmp(((const Label *)a)->name, ((const Label *)b)->name);
}

static int by_name_then_line(const void *left, const void *right) {
    const Label *a = left, *b = right;
    int order = by_name(a, b);
    return order ? order : (a->line > b->line) - (a->line < b->line);
}

static bool resolve_labels(Assembler *as) {
    Label *labels = as->definitions;
    qsort(labels, as->definition_count, sizeof *labels, by_name_then_line);
    for (size_t i = 1; i < as->definition_count; i++)
        if (by_name(&labels[i - 1], &labels[i]) == 0)
            return program_error(as->program, labels[i].line, "label '%s' is already on line %zu",
                                 labels[i].name, labels[i - 1].line);

    for (const Label *use = as->uses; use < as->uses + as->use_count; use++) {
        const Label *label = bsearch(use, labels, as->definition_count, sizeof *labels, by_name);
        if (!label)
            return program_error(as->program, use->line, "bad jump: no label '%s'", use->name);
        as->program->code[use->instruction].operand = (int64_t)label->instruction;
    }
    return true;
}

bool assemble(Program *program, char *text) {
    /* A line holds at most one instruction, one definition and one use. */
    size_t lines = 1;
    for (const char *c = text; *c; c++)
        lines += *c == '\n';
    program->unit = "line";
    program->code = calloc(lines, sizeof *program->code);
    Assembler as = {
        .program = program,
        .definitions = calloc(lines, sizeof(Label)),
        .uses = calloc(lines, sizeof(Label)),
    };
    bool ok = program->code && as.definitions && as.uses
                  ? read_lines(&as, text) && resolve_labels(&as)
                  : file_error(program->path, "out of memory");
    free(as.definitions);
    free(as.uses);
    return ok;
}
