# shellcheck shell=bash
# What the test scripts in this folder share.

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset DESTDIR LD_LIBRARY_PATH TIDEMARK_OPTIONS

fail() {
    echo "$*"
    exit 1
}

# Tests install only under $scratch, so the system's loader cache is left alone.
make_in() {
    make -s -C "$1" LDCONFIG=true DESTDIR= "${@:2}"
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
