#!/usr/bin/env bash
# The header compiles without a warning as C99 and as C++, and its functions link from both.
source c-tests/support/cases.sh

library_dir=$(realpath "${BUILD:-build}")

# Usage: builds_and_runs COMPILER LANGUAGE STANDARD
builds_and_runs() {
    "$1" -x "$2" -std="$3" -O2 -pedantic -Wall -Wextra -Wshadow -Wundef -Werror -Iinclude \
        c-tests/core/programs/header.c -L"$library_dir" -ltidemark -Wl,-rpath,"$library_dir" \
        -o "$scratch/header"
    run "$scratch/header"
    expect_status 0
    expect_output '^4 live, 1 dropped$'
}

for compiler in gcc clang; do
    for standard in c99 c2x; do
        run_case "header_works_with_${compiler}_as_$standard" builds_and_runs $compiler c $standard
    done
done
for compiler in g++ clang++; do
    for standard in c++11 c++20; do
        run_case "header_works_with_${compiler}_as_$standard" builds_and_runs $compiler c++ $standard
    done
done
