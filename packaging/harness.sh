# shellcheck shell=bash
# What the test scripts in this folder share.

harness_checkout=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset DESTDIR LD_LIBRARY_PATH TIDEMARK_OPTIONS

fail() {
    echo "$*"
    exit 1
}

# Tests install only under $scratch, so the system's loader cache is left alone.
# The make that started the tests has built the checkout's libraries, and they stay as they are.
make_in() {
    local keep=()
    [ ! "$1" -ef "$harness_checkout" ] ||
        keep=(--old-file="$BUILD"/{libtidemark.{so,so.1,a},boehm/libgc.{so.1,a}})
    make -s -C "$1" "${keep[@]}" LDCONFIG=true LIBDIR=lib DESTDIR= "${@:2}"
}

# Usage: run_tests GROUP SETUP...
# Runs the script's functions named GROUP_*, in the order of the file. Each starts in an empty
# folder, after the command SETUP, and stops at its first failing command.
run_tests() {
    local tests test status passed=0 failed=0
    mapfile -t tests < <(grep -o "^$1_\w*" "$0")
    for test in "${tests[@]}"; do
        mkdir "$scratch/$test"
        (
            set -eE
            trap 'echo "line $LINENO: $BASH_COMMAND"' ERR
            cd "$scratch/$test"
            "${@:2}"
            $test
        ) >"$scratch/log" 2>&1
        status=$? # Testing the subshell itself would turn off its `set -e`.
        if [ $status -eq 0 ]; then
            passed=$((passed + 1))
        else
            failed=$((failed + 1))
            echo "FAIL $test"
            tail -n 40 "$scratch/log" | sed 's/^/    /'
        fi
    done
    echo "$passed passed, $failed failed"
    [ $failed -eq 0 ]
}
