#!/bin/sh
# Usage: test.sh PATH_TO_PAIRS
# The counts are exact, and collections come when the heap has doubled.
# shellcheck source=examples/common/testing.sh
. "$(dirname "$0")/../common/testing.sh"
pairs=$1

modes="plain stress heap=list valgrind"
expect_output "stacked and nested objects stay; popped ones and cycles go" \
    "stacked objects stay:  2 live, 0 freed
popped objects go:     0 live, 2 freed
nested pairs stay:     7 live, 0 freed
stacked cycles stay:   4 live, 2 freed
popped cycles go:      0 live, 6 freed" "$pairs"

list_stays_whole() {
    run "$1" "$pairs" "$2"
    sed -i '/^collected/d' "$scratch/out"
    printed "sum $(($2 * ($2 + 1) / 2))"
}
check "a list stays whole (plain)" list_stays_whole plain 1000000
check "a list stays whole (stress)" list_stays_whole stress 500
check "a list stays whole (valgrind)" list_stays_whole valgrind 500

# Only the last two collections count, because a small heap may grow by more than its size.
collects_on_doubling() {
    run stress=0 "$pairs" 2000000
    cat "$scratch/out"
    awk '/^collected/ { before = last; last = $4 }
         END { exit !(before && last / before > 1.8 && last / before < 2.2) }' "$scratch/out"
}
check "a collection comes whenever the heap doubles" collects_on_doubling

modes=max_heap=8M
expect_error "a full heap is an error" "pairs: out of memory" "$pairs" 2000000
modes=plain
expect_error "a bad length is refused" "usage" "$pairs" many

finish
