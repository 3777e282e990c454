#!/usr/bin/env bash
# The root tests pass however the program is compiled and linked. rules.mk builds the programs.
source c-tests/support/cases.sh

passes() {
    run "$1" -c "$2"
    expect_status 0
    expect_output '^ok '
}

for program in "$programs"/{gcc,clang}-O*/{static,shared,dlopen}; do
    for heap in blocks list; do
        run_case "roots_hold_in_${program#"$programs"/}_on_$heap" passes "$program" $heap
    done
done
