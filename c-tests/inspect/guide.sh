#!/usr/bin/env bash
# The commands of docs/debugging.md print what it shows, and gdb can ask about the heap.
source c-tests/support/cases.sh

console_lines() {
    local fence='```'
    sed -n "/^${fence}console$/,/^$fence$/ { /^$fence/!p }" docs/debugging.md
}

# Hides what differs between runs and machines, but not the balances, offsets and line numbers.
blur() {
    sed -E 's/0x[0-9a-fA-F]+/ADDRESS/g; s/^==[0-9]+==//; s/^[0-9.]+ ([a-z ]+)$/TIME \1/
        /%/ { s/[0-9.]+[kM]B/SIZE/g; s/[0-9.]+%/SHARE/g; s/ +/ /g; s/^ //; }
        /^tidemark: collection/ { s/[0-9.]+/N/g; s/, tracking .*//; s/N: [a-z ]+,/N,/ }'
}

case_guide_shows_real_output() {
    console_lines | sed -n 's/^\$ //p' >"$scratch/commands"
    console_lines | grep -vE '^(\$ |\.\.\.$)' | blur >"$scratch/shown"
    [[ -s $scratch/commands && -s $scratch/shown ]]

    mkdir "$scratch/build"
    ln -s "$PWD/include" "$PWD/examples" "$scratch"
    ln -s "$(realpath "${BUILD:-build}")"/libtidemark.so* "$scratch/build"
    cd "$scratch" || exit
    HOME=$scratch GOCACHE=$scratch/go GOPROXY=off GOTOOLCHAIN=local run bash -e commands
    expect_status 0
    # What is shown must appear in that order, so `diff` has nothing to take away.
    local missing
    missing=$(blur <<<"$output" | diff --minimal shown - | grep '^<') || true
    [[ -z $missing ]] || fail "expected $missing"
}

case_guides_programs_compile_without_warnings() {
    local file
    for file in examples/debugging/*.c; do
        run cc -O2 -Wall -Wextra -Werror -Iinclude -c "$file" -o "$scratch/program.o"
        expect_status 0
    done
}

case_gdb_can_ask_while_other_threads_run() {
    run gdb -q -batch -ex 'handle SIGPWR nostop noprint' -ex 'tbreak gc_write_snapshot' -ex run \
        -ex 'print (int) gc_why_alive(((struct node *) chain)->next, 0)' \
        -ex "print (int) gc_write_snapshot(\"$scratch/gdb.heapsnapshot\")" -ex continue \
        --args "$programs/inspect/scene" "$scratch/own.heapsnapshot"
    expect_output '^global chain in ' '\(link, 32 bytes\), pointer at offset 8$' '^[$]1 = 1$' \
        '^[$]2 = 0$' 'exited normally'
    run python3 c-tests/inspect/check_snapshot.py "$scratch"/{gdb,own}.heapsnapshot
    expect_status 0
}

case_unexported_global_is_given_by_the_offset_that_nm_shows() {
    cc -Iinclude examples/debugging/leak.c -L"${BUILD:-build}" -ltidemark \
        -Wl,-rpath,"$(realpath "${BUILD:-build}")" -o "$scratch/leak"
    cd "$scratch" || exit
    run ./leak
    expect_output "^global ./leak\+0x$(nm leak | sed -En 's/^0*(\w+) . latest$/\1/p')$"
}

run_cases
