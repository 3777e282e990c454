#!/usr/bin/env bash
# The cases of gc.hpp pass with each compiler and standard: plain, under stress and under Valgrind.
source c-tests/support/cases.sh

# Usage: passes COMMAND...
passes() {
    run "$@"
    expect_status 0
    expect_output '^ok '
    expect_no_output '^tidemark:'
}

for build in gcc-17 gcc-20 clang-17 clang-20; do
    program=$programs/cxx/$build
    run_case "cases_pass_with_$build" passes "$program"
    run_case "cases_pass_with_${build}_under_stress" \
        passes env TIDEMARK_OPTIONS=stress=1,verify=on "$program" -c stress
    run_case "cases_pass_with_${build}_under_valgrind" \
        passes valgrind --aspace-minaddr=0x200000000 --quiet --error-exitcode=99 \
        --leak-check=full --show-leak-kinds=all --errors-for-leak-kinds=all "$program" -c memcheck
done
