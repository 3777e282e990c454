#!/usr/bin/env bash
# TIDEMARK_OPTIONS, which a process reads for itself and so can't be tested from inside one.
source c-tests/support/cases.sh

probe=$programs/probe

# Usage: run_probe OPTIONS [NAME VALUE]...
run_probe() {
    TIDEMARK_OPTIONS=$1 run "$probe" "${@:2}"
    expect_status 0
}

expect_messages() {
    (($(grep -c '^tidemark: ' <<<"$output") == $1)) || fail "expected $1 message(s)"
}

case_defaults_are_the_block_heap_and_no_limit() {
    run_probe '' log on
    expect_output heap=blocks granted
}

case_environment_sets_several_options() {
    run_probe heap=list,max_heap=4M,log=on
    expect_output heap=list refused
}

case_letter_case_and_spaces_do_not_matter() {
    run_probe ' HEAP = List , Max_Heap = 4 MiB ,log=YES '
    expect_output heap=list refused
}

case_empty_settings_are_ignored() {
    run_probe ',max_heap=4M,, ,'
    expect_output refused
    expect_messages 0
}

case_environment_overrides_the_program() {
    run_probe heap=list,max_heap=none heap blocks max_heap 1M log on
    expect_output heap=list granted
}

case_unknown_option_gets_one_line_with_the_choices() {
    run_probe colour=on,max_heap=4M
    expect_messages 1
    expect_output refused colour heap stack globals roots pad growth max_heap stress verify log \
        markers signal generational concurrent trace huge_pages fork_marking pause
}

case_bad_value_gets_one_line_with_the_choices() {
    run_probe heap=pile,max_heap=4M
    expect_messages 1
    expect_output refused heap pile auto blocks list
}

case_bad_value_leaves_the_setting_of_the_program() {
    run_probe max_heap=plenty max_heap 4M
    expect_messages 1
    expect_output refused max_heap plenty
}

case_option_without_a_value_gets_one_line() {
    run_probe max_heap
    expect_messages 1
    expect_output granted max_heap
}

# The kernel marks setuid and setgid programs alike, and setgid to a group with no rights is safe.
case_privileged_program_ignores_the_environment() {
    local nogroup=65534
    install -g $nogroup -m 2750 "$probe" "$scratch/probe" 2>/dev/null ||
        skip_case "only root can make a setgid program"
    probe=$scratch/probe
    run_probe max_heap=4M,log=on
    [[ $output == *privileged* ]] || skip_case "setgid has no effect in $scratch"
    expect_output granted
    expect_messages 0
}

run_cases
