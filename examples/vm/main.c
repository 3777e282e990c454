/* The command line: read a file of assembly or bytecode, then run it or save it as bytecode. */
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "assembler.h"
#include "bytecode.h"
#include "executor.h"
#include "gc.h"
#include "source.h"

static const char USAGE[] = "usage: vm [--stats] FILE    run assembly or bytecode\n"
                            "       vm -o OUTPUT FILE    assemble to bytecode\n";

static bool parse(Program *program, const unsigned char *bytes, size_t size) {
    if (is_bytecode(bytes, size))
        return bytecode_load(program, bytes, size);
    SourceError error;
    char *text = source_decode(bytes, size, &error);
    bool ok = text ? assemble(program, text) : file_error(program->path, error.message);
    free(text);
    return ok;
}

static bool load(Program *program) {
    SourceError error;
    size_t size;
    unsigned char *bytes = source_read_bytes(program->path, &size, &error);
    bool ok = bytes ? parse(program, bytes, size) : file_error(program->path, error.message);
    free(bytes);
    return ok && program_verify(program);
}

static double now_in_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static bool run(const Program *program, bool show_stats) {
    uint64_t instructions;
    double start = now_in_ms();
    bool ok = execute(program, &instructions);
    double elapsed = now_in_ms() - start;
    if (fflush(stdout) != 0 || ferror(stdout))
        ok = file_error("standard output", strerror(errno));
    if (show_stats)
        fprintf(stderr, "instructions: %" PRIu64 "\nrun time: %.3f ms\ncollections: %" PRIu64 "\n",
                instructions, elapsed, gc_stat(GC_STAT_COLLECTIONS));
    return ok;
}

static int usage(FILE *out, int status) {
    fputs(USAGE, out);
    return status;
}

int main(int argc, char **argv) {
    static const struct option OPTIONS[] = {
        {"help", no_argument, NULL, 'h'},
        {"output", required_argument, NULL, 'o'},
        {"stats", no_argument, NULL, 's'},
        {0},
    };
    const char *output = NULL;
    bool show_stats = false;
    for (int option; (option = getopt_long(argc, argv, "ho:s", OPTIONS, NULL)) != -1;) {
        if (option == 'o')
            output = optarg;
        else if (option == 's')
            show_stats = true;
        else
            return option == 'h' ? usage(stdout, EXIT_SUCCESS) : usage(stderr, EXIT_FAILURE);
    }
    if (optind != argc - 1)
        return usage(stderr, EXIT_FAILURE);

    Program program = {.path = argv[optind]};
    bool ok =
        load(&program) && (output ? bytecode_save(&program, output) : run(&program, show_stats));
    free(program.code);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
