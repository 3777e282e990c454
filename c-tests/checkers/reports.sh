#!/usr/bin/env bash
# Reports give the program's sizes and offsets, and its own frames near the top of each stack.
# packaging/test checks the same of the installed libraries.
source c-tests/support/cases.sh

build=$(realpath "${BUILD:-build}")

# Usage: speaks_of_the_program CHECKER FLAG...
speaks_of_the_program() {
    run c-tests/checkers/check_reports "$@"
    expect_status 0
}

for checker in memcheck gcc clang; do
    run_case "${checker}_reports_speak_of_the_program" \
        speaks_of_the_program "$checker" -Iinclude "-L$build" -ltidemark "-Wl,-rpath,$build"
done
