#!/usr/bin/env bash
# The register tests bite: linked with a register spill that saves nothing, they fail.
source c-tests/support/cases.sh

case_register_tests_pass_with_a_copy_of_the_spill() {
    run "$programs/spill/copied"
    expect_status 0
}

# Not all six need fail: a function on the way to the spill may save a register for its own use.
case_register_tests_fail_without_the_spill() {
    run "$programs/spill/broken"
    expect_status 1
    expect_output 'check failed: is_intact' '^FAIL r.*_alone_keeps_object_alive \(exit status 1\)'
}

run_cases
