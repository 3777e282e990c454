# shellcheck shell=bash
# The harness of the test scripts, which c-tests/run starts from the root of the checkout.
# A script defines each case as a function named case_NAME, and ends with `run_cases`.

# shellcheck disable=SC2034 # The scripts use it.
programs=${BUILD:-build}/c-tests
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Usage: run COMMAND...
# Keeps what the command prints in $output, and its exit status in $status.
run() {
    status=0
    output=$(timeout 120 "$@" 2>&1) || status=$?
}

fail() {
    echo "$*, but status $status and this output:"
    printf '%s\n' "$output" | sed 's/^/  | /'
    exit 1
}

expect_status() {
    ((status == $1)) || fail "expected status $1"
}

# Each argument is an extended regular expression.
expect_output() {
    local pattern
    for pattern; do
        grep -qE -- "$pattern" <<<"$output" || fail "expected /$pattern/"
    done
}

expect_no_output() {
    ! grep -qE -- "$1" <<<"$output" || fail "expected no /$1/"
}

skip_case() {
    echo "$*"
    exit 77
}

# Usage: run_case NAME COMMAND...
run_case() {
    (
        set -e
        "${@:2}"
    )
    case $? in
    0) echo "ok $1" ;;
    77) echo "skip $1" ;;
    *) echo "FAIL $1" ;;
    esac
}

run_cases() {
    local function
    for function in $(compgen -A function case_); do
        run_case "${function#case_}" "$function"
    done
}
