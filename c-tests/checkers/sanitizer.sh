#!/usr/bin/env bash
# AddressSanitizer finds nothing in a correct program, and finds each mistake in a wrong one. gcc
# links its runtime as a shared library and clang links it statically, so both are tried.
source c-tests/support/cases.sh

export ASAN_OPTIONS=detect_stack_use_after_return=1

is_clean() {
    TIDEMARK_OPTIONS=log=on run "$subject" correct 24
    expect_status 0
    expect_output heap=list '^2000 nodes, 2000 finalized$'
    expect_no_output Sanitizer
}

# Usage: reports ACTION SIZE ERROR
reports() {
    run "$subject" "$1" "$2"
    expect_status 1
    expect_output "AddressSanitizer: $3" "#0 .* in ${1//-/_}"
}

# Locals live on a fake stack here, where the collector has to find them.
roots_hold() {
    run "$programs/$compiler-asan/roots" -c asan
    expect_status 0
    expect_output '^ok local_variable_is_a_root'
}

leaves_no_leak() {
    run "$subject" exit-in-region 40
    expect_status 0
    expect_no_output Sanitizer
}

# Usage: ends_hold SIZE
ends_hold() {
    run "$subject" keep-by-the-end "$1"
    expect_status 0
    expect_output '^2000 kept$'
}

for compiler in gcc clang; do
    subject=$programs/$compiler-asan/subject
    run_case ${compiler}_correct_program_is_clean is_clean
    run_case ${compiler}_roots_hold_on_the_fake_stack roots_hold
    run_case ${compiler}_objects_left_at_exit_are_no_leak leaves_no_leak
    for size in 0 128; do
        run_case ${compiler}_pointer_to_the_end_of_${size}_bytes_keeps_object_alive ends_hold $size
    done
    for size in 13 16 100; do
        run_case ${compiler}_overflow_of_${size}_bytes_is_reported \
            reports overflow $size heap-buffer-overflow
    done
    for event in collection free end; do
        run_case ${compiler}_use_after_${event}_is_reported \
            reports use-after-$event 24 heap-use-after-free
    done
done
