#!/bin/sh
# Usage: test.sh PATH_TO_DEMO
# The demo's index is right, its garbage goes, and a text reads the same however it was saved.
# shellcheck source=examples/common/testing.sh
. "$(dirname "$0")/../common/testing.sh"
demo=$1
text=$scratch/text

# indexes MODE INDEX: the output up to the blank line is INDEX.
indexes() {
    run "$1" "$demo" "$text"
    sed -i '/^$/,$d' "$scratch/out"
    printed "$2"
}

# collects MODE LOW HIGH: the count of collected objects is in that range.
collects() {
    run "$1" "$demo" "$text"
    count=$(sed -n 's/^Collected \([0-9]*\) objects.*/\1/p' "$scratch/out")
    echo "collected: $count"
    { [ "$status" -eq 0 ] && [ "$count" -ge "$2" ] && [ "$count" -le "$3" ]; } || describe_run
}

sample() {
    printf 'The tide, the TIDE\342\200\224\n\n\303\211t\303\251 \360\237\214\212 \303\251t\303\251; the end\n'
}
sample_index=$(printf '%s\n' '8 words, 4 distinct' \
    '      3  the            lines 1 3' \
    '      2  tide           lines 1' \
    '      2  été          lines 3' \
    '      1  end            lines 3')

sample >"$text"
for mode in plain stress valgrind; do
    check "words are counted with their lines ($mode)" indexes $mode "$sample_index"
done

sample | sed 's/$/\r/' >"$text"
check "CRLF reads the same" indexes plain "$sample_index"
sample | tr '\n' '\r' >"$text"
check "CR reads the same" indexes plain "$sample_index"
sample | head -c -1 >"$text"
check "no final newline reads the same" indexes plain "$sample_index"
for encoding in UTF-8 UTF-16LE UTF-16BE; do
    { printf '\357\273\277' && sample; } | iconv -f UTF-8 -t $encoding >"$text"
    check "$encoding with a byte-order mark reads the same" indexes plain "$sample_index"
done

printf 'Re\314\201sume\314\201\n' >"$text"
check "a combining accent stays in its word" indexes plain \
    "$(printf '1 words, 1 distinct\n      1  re\314\201sume\314\201     lines 1')"

: >"$text"
check "an empty file has no words" indexes plain "0 words, 0 distinct"

# 1,000 distinct words, twice: the table grows, and the second copies are garbage.
{ seq 1000 && seq 1000; } | tr 0-9 a-j >"$text"
survives_growth() {
    run "$1" "$demo" "$text"
    grep -x '2000 words, 1000 distinct' "$scratch/out" && grep ' b  *lines 1 1001$' "$scratch/out"
}
for mode in plain stress; do
    check "the index survives the table's growth ($mode)" survives_growth $mode
    check "repeated words are collected ($mode)" collects $mode 950 1050
done

modes=plain
expect_error "a missing file is named" "absent: No such file" "$demo" "$scratch/absent"
expect_error "a folder is refused" "Is a directory" "$demo" "$scratch"
printf 'one\ntw\0o\n' >"$text"
expect_error "a NUL byte is refused" "line 2 holds a NUL byte" "$demo" "$text"
printf 'one\r\ncaf\351\r\n' >"$text"
expect_error "Latin-1 is refused" "line 2 is not valid UTF-8" "$demo" "$text"
printf '\377\376a\0b' >"$text"
expect_error "truncated UTF-16 is refused" "line 1 is not valid UTF-16" "$demo" "$text"

finish
