#!/usr/bin/env bash
# A snapshot is well formed and shows the heap as it is.
source c-tests/support/cases.sh

files=("$scratch"/{1,2}.heapsnapshot)

# Usage: shows_the_scene OPTIONS [WRAPPER...]
shows_the_scene() {
    TIDEMARK_OPTIONS=$1 run "${@:2}" "$programs/inspect/scene" "${files[@]}"
    expect_status 0
    run python3 c-tests/inspect/check_snapshot.py "${files[@]}"
    expect_status 0
}

case_block_heap_is_shown() {
    shows_the_scene heap=blocks
}

case_list_heap_is_shown() {
    shows_the_scene heap=list
}

case_snapshot_is_clean_under_valgrind() {
    files=("$scratch/1.heapsnapshot")
    shows_the_scene '' valgrind --error-exitcode=99 --leak-check=full --errors-for-leak-kinds=all
}

run_cases
