#!/usr/bin/env bash
# Memcheck finds nothing in a correct program, and finds each mistake in a wrong one.
source c-tests/support/cases.sh

subject=$programs/subject
error_status=99

memcheck() {
    run valgrind --leak-check=full --show-leak-kinds=all --default-suppressions=no \
        --error-exitcode=$error_status "$@"
}

# Usage: is_clean PROGRAM OPTIONS EXPECTED_HEAP
is_clean() {
    TIDEMARK_OPTIONS=log=on,$2 memcheck "$1" correct 24
    expect_status 0
    expect_output "heap=$3" '^2000 nodes, 2000 finalized$' 'All heap blocks were freed' \
        'ERROR SUMMARY: 0 errors from 0 contexts \(suppressed: 0 '
}

# Usage: reports ACTION SIZE PATTERN...
reports() {
    memcheck "$subject" "$1" "$2"
    expect_status $error_status
    expect_output 'ERROR SUMMARY: 1 errors' "${@:3}"
}

case_correct_program_is_clean() {
    is_clean "$subject" '' list
}

case_correct_program_is_clean_when_linked_statically() {
    is_clean "$subject-static" '' list
}

case_correct_program_is_clean_on_the_block_heap() {
    is_clean "$subject" heap=blocks blocks
}

case_statistics_are_not_taken_for_pointers() {
    memcheck "$subject" count-up-to-object 1000
    expect_status 0
    expect_output '^freed$'
}

case_one_byte_overflow_is_reported() {
    local size
    for size in 13 16 100; do
        reports overflow $size 'Invalid write of size 1' '0 bytes after a block'
    done
    reports overflow-atomic 32 'Invalid write of size 1' '0 bytes after a block'
}

case_use_after_collection_is_reported() {
    reports use-after-collection 24 'Invalid read of size 1' "free'd"
}

case_use_after_free_is_reported() {
    reports use-after-free 24 'Invalid read of size 1' "free'd"
}

case_use_after_end_is_reported() {
    reports use-after-end 24 'Invalid read of size 1' "free'd"
}

case_undefined_bytes_stay_undefined_across_a_collection() {
    reports branch-on-undefined 24 'depends on uninitialised value' branch_on_undefined
}

case_objects_left_at_exit_are_not_lost() {
    run valgrind --leak-check=full --errors-for-leak-kinds=definite,indirect \
        --error-exitcode=$error_status "$subject" exit-in-region 40
    expect_status 0
    expect_output 'still reachable: [0-9,]+ bytes in 6,0[0-9]{2} blocks'
}

case_pointer_to_the_end_keeps_object_alive() {
    local size
    for size in 0 128; do
        memcheck "$subject" keep-by-the-end $size
        expect_status 0
        expect_output '^2000 kept$'
    done
}

case_memcheck_is_recognised_without_its_variables() {
    SUBJECT_FORGETS_PRELOAD=1 is_clean "$subject" '' list
}

# Usage: is_quiet TOOL OPTIONS EXPECTED_HEAP
is_quiet() {
    local program
    program=$(realpath "$subject")
    cd "$scratch" || exit # for the profile
    TIDEMARK_OPTIONS=log=on,$2 run valgrind --tool="$1" "$program" correct 24
    expect_status 0
    expect_output "heap=$3" '^2000 nodes'
    expect_no_output 'client request'
}

run_cases
for tool in dhat massif callgrind none helgrind; do
    run_case "${tool}_gets_the_block_heap_and_no_unknown_request" is_quiet $tool '' blocks
    run_case "${tool}_gets_no_unknown_request_from_the_list_heap" is_quiet $tool heap=list list
done
