# shellcheck shell=sh
# Helpers for the examples' test.sh scripts, which source this file.
#
#   expect_output NAME OUTPUT COMMAND...   COMMAND succeeds, silent on stderr, and prints OUTPUT
#   expect_error NAME MESSAGE COMMAND...   COMMAND exits with 1 and its stderr contains MESSAGE
#   check NAME COMMAND...                  COMMAND, which may be a shell function, succeeds
#   finish                                 prints the count; fails if any case did
#
# The first two run COMMAND once for each word of $modes: plain, stress (a collection at every
# allocation), valgrind, or a list of collector options such as max_heap=8M. COMMAND reads the file
# $input. $scratch is a folder that is removed at exit.
#
# `run MODE COMMAND...` is one such run, for use in a check. It sets $status and leaves the output
# in $scratch/out and $scratch/err.

modes="plain stress"
input=/dev/null
passed=0
failed=0
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
trap 'exit 130' INT TERM

# Differs from every status of the programs themselves.
VALGRIND_FAILED=99
# Only there to turn a hang into a failure.
TIME_LIMIT=300

run() {
    options=${TIDEMARK_OPTIONS:-}
    run_mode=$1
    shift
    case $run_mode in
    plain) ;;
    stress) options=${options:+$options,}stress=1 ;;
    valgrind)
        set -- valgrind --quiet --leak-check=full --show-leak-kinds=all \
            --errors-for-leak-kinds=all --error-exitcode=$VALGRIND_FAILED "$@"
        ;;
    *) options=${options:+$options,}$run_mode ;;
    esac
    status=0
    TIDEMARK_OPTIONS=$options timeout $TIME_LIMIT "$@" \
        <"$input" >"$scratch/out" 2>"$scratch/err" || status=$?
}

check() {
    check_name=$1
    shift
    if "$@" >"$scratch/report" 2>&1; then
        passed=$((passed + 1))
    else
        failed=$((failed + 1))
        echo "FAILED: $check_name"
        head -n 40 "$scratch/report" | sed 's/^/    /'
    fi
}

# Explains why the last run is a failure.
describe_run() {
    echo "exit status $status; stderr:"
    cat "$scratch/err"
    return 1
}

printed() {
    if [ "$status" -eq 0 ] && [ ! -s "$scratch/err" ]; then
        printf '%s\n' "$1" >"$scratch/expected"
        printf '%s\n' "$(cat "$scratch/out")" | diff -u "$scratch/expected" -
    else
        describe_run
    fi
}

complained() {
    echo "expected exit status 1 and: $1"
    { [ "$status" -eq 1 ] && grep -qF -- "$1" "$scratch/err"; } || describe_run
}

in_each_mode() {
    judge=$1 case_name=$2 wanted=$3
    shift 3
    for mode in $modes; do
        run "$mode" "$@"
        check "$case_name ($mode)" "$judge" "$wanted"
    done
}

expect_output() {
    in_each_mode printed "$@"
}

expect_error() {
    in_each_mode complained "$@"
}

finish() {
    echo "$passed passed, $failed failed"
    [ "$failed" -eq 0 ] && [ "$passed" -gt 0 ]
}
