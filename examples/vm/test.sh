#!/bin/sh
# Usage: test.sh PATH_TO_VM
# Every opcode, every error, and exact counts of what a collection keeps.
here=$(dirname "$0")
# shellcheck source=examples/common/testing.sh
. "$here/../common/testing.sh"
vm=$1
source=$scratch/case.asm
binary=$scratch/case.bin

# Programs and their output are written on one line here, with commas for line ends.
lines() {
    printf '%s\n' "$1" | sed 's/, */\n/g'
}

# prints NAME PROGRAM OUTPUT. The program also joins a suite, which starts Valgrind just once.
prints() {
    lines "$2, HALT" >"$source"
    expect_output "$1" "$(lines "$3")" "$vm" "$source"
    lines "$2" >>"$scratch/suite.asm"
    lines "$3" >>"$scratch/suite.out"
}

# fails PROGRAM MESSAGE
fails() {
    lines "$1" >"$source"
    expect_error "$2" "$source: $2" "$vm" "$source"
}

# fails_to_load BYTES MESSAGE
fails_to_load() {
    # shellcheck disable=SC2059 # The argument is a format, for its escapes.
    printf "$1" >"$binary"
    expect_error "$2" "$binary: $2" "$vm" "$binary"
}

MAX=9223372036854775807
MIN=-9223372036854775808

# Opcodes. Each program leaves the stack and the slots empty.

prints "PUSH takes any 64-bit integer" \
    "PUSH $MAX, PRINT, PUSH $MIN, PRINT, PUSH 0x1F, PRINT, PUSH 010, PRINT" "$MAX, $MIN, 31, 10"
prints "NIL pushes nil" "NIL, PRINT" nil
prints "POP drops the top" "PUSH 1, PUSH 2, POP, PRINT" 1
prints "DUP copies the top" "PUSH 1, DUP, PRINT, PRINT" "1, 1"
prints "SWAP exchanges the top two" "PUSH 1, PUSH 2, SWAP, PRINT, PRINT" "1, 2"
prints "OVER copies the second" "PUSH 1, PUSH 2, OVER, PRINT, PRINT, PRINT" "1, 2, 1"
prints "ADD adds" "PUSH 7, PUSH -2, ADD, PRINT" 5
prints "SUB subtracts the top" "PUSH 7, PUSH 9, SUB, PRINT" -2
prints "MUL multiplies" "PUSH 7, PUSH -6, MUL, PRINT" -42
prints "DIV rounds towards zero" "PUSH -7, PUSH 2, DIV, PRINT, PUSH 7, PUSH -1, DIV, PRINT" "-3, -7"
prints "MOD has the dividend's sign" \
    "PUSH -7, PUSH 2, MOD, PRINT, PUSH $MIN, PUSH -1, MOD, PRINT" "-1, 0"

compares() {
    prints "$1 compares a smaller, an equal and a larger integer" \
        "PUSH 1, PUSH 2, $1, PRINT, PUSH 2, PUSH 2, $1, PRINT, PUSH 3, PUSH 2, $1, PRINT" "$2"
}
compares EQ "0, 1, 0"
compares NE "1, 0, 1"
compares LT "1, 0, 0"
compares LE "1, 1, 0"
compares GT "0, 0, 1"
compares GE "0, 1, 1"
prints "EQ compares pairs by identity" \
    "NIL, NIL, PAIR, DUP, DUP, EQ, PRINT, NIL, NIL, PAIR, EQ, PRINT" "1, 0"
prints "nil is not 0" "NIL, PUSH 0, EQ, PRINT, NIL, NIL, EQ, PRINT" "0, 1"

prints "JMP skips" "JMP over, PUSH 1, PRINT, over: PUSH 2, PRINT" 2
prints "JZ jumps on 0 and nil only" \
    "PUSH 0, JZ z1, HALT, z1: NIL, JZ z2, HALT, z2: PUSH 1, JZ z3, PUSH 5, PRINT, z3:" 5
prints "JNZ loops" "PUSH 3, down: DUP, PRINT, PUSH 1, SUB, DUP, JNZ down, POP" "3, 2, 1"
prints "RET returns to the latest CALL" \
    "JMP main, inner: PUSH 1, PRINT, RET, outer: CALL inner, PUSH 2, PRINT, RET,
     main: CALL outer, PUSH 3, PRINT" "1, 2, 3"
prints "LOAD reads what STORE wrote, or nil" \
    "PUSH 4, STORE 255, LOAD 0, PRINT, LOAD 255, PRINT, NIL, STORE 255" "nil, 4"
prints "LEFT and RIGHT take a PAIR apart" \
    "PUSH 1, PUSH 2, PAIR, DUP, PRINT, DUP, LEFT, PRINT, RIGHT, PRINT" "(1 . 2), 1, 2"
prints "SETLEFT and SETRIGHT change a pair" \
    "NIL, NIL, PAIR, DUP, PUSH 1, SETLEFT, DUP, PUSH 2, SETRIGHT, PRINT" "(1 . 2)"
prints "APPLY calls a FUNCTION" \
    "JMP f1, square: DUP, MUL, RET, f1: PUSH 6, FUNCTION square, DUP, PRINT, APPLY, PRINT" \
    "<function>, 36"
prints "APPLY passes a CLOSURE its captured value" \
    "JMP f2, minus: SUB, RET,
     f2: PUSH 10, PUSH 3, FUNCTION minus, CLOSURE, DUP, PRINT, APPLY, PRINT" "<closure>, 7"
prints "comments, blanks and letter case don't matter" \
    "; note: one, # two,, tight:push 1;three, 	Print	# four" 1

# What a collection keeps.

census="GC, LIVE, PRINT"
prints "stacked objects stay and popped ones go" \
    "PUSH 1, PUSH 2, $census, POP, $census, PRINT, $census" "2, 1, 1, 0"
prints "children stay with their parent" \
    "PUSH 1, PUSH 2, PAIR, PUSH 3, PUSH 4, PAIR, PAIR, $census, LEFT, $census, PRINT" \
    "7, 3, (1 . 2)"
prints "the first and the last slot are roots" \
    "PUSH 1, STORE 0, PUSH 2, STORE 255, $census, LOAD 0, LOAD 255, PAIR, PRINT,
     NIL, STORE 0, NIL, STORE 255, $census" "2, (1 . 2), 0"
prints "a cycle stays while rooted, then goes" \
    "NIL, NIL, PAIR, DUP, DUP, NIL, PAIR, SETRIGHT, $census, POP, $census" "2, 0"
prints "a closure keeps its function and what it captured" \
    "JMP f3, same: RET,
     f3: PUSH 1, PUSH 2, PAIR, FUNCTION same, CLOSURE, $census, APPLY, $census, PRINT, $census" \
    "5, 3, (1 . 2), 0"

echo HALT >>"$scratch/suite.asm"
suite_covers_every_opcode() {
    opcodes=$(sed -n 's/^ *X(\([A-Z]*\),.*/\1/p' "$here/opcode.h")
    [ -n "$opcodes" ] || return 1
    for opcode in $opcodes; do
        grep -qw "$opcode" "$scratch/suite.asm" || { echo "no test uses $opcode" && return 1; }
    done
}
check "every opcode is tested" suite_covers_every_opcode

# Memcheck sees any use of a freed value when every allocation collects.
modes=valgrind
expect_output "the suite assembles" "" "$vm" -o "$binary" "$scratch/suite.asm"
expect_output "the suite runs from bytecode" "$(cat "$scratch/suite.out")" "$vm" "$binary"
stressed_suite_is_clean() (
    TIDEMARK_OPTIONS=stress=1
    run valgrind "$vm" "$scratch/suite.asm"
    printed "$(cat "$scratch/suite.out")"
)
check "the suite is clean under stress and Valgrind at once" stressed_suite_is_clean

# Whole programs.

modes="plain stress valgrind"
expect_output "recursion works" 610 "$vm" "$here/programs/fibonacci.asm"
expect_output "closures keep their own state" "$(lines "1, 2, 101, 3")" \
    "$vm" "$here/programs/counters.asm"

keeps_chain() {
    sed "s/PUSH 1000000/PUSH $1/" "$here/programs/chain.asm" >"$source"
    expect_output "a chain of $1 pairs stays whole, then goes" \
        "$(lines "$(($1 * 2)), $(($1 * ($1 + 1) / 2)), 0")" "$vm" "$source"
}
modes="plain heap=list" && keeps_chain 1000000
modes=valgrind && keeps_chain 10000
modes=stress && keeps_chain 500

modes=max_heap=8M
lines "PUSH 2000000, again: DUP, DUP, PAIR, POP, PUSH 1, SUB, DUP, JNZ again, $census, HALT" \
    >"$source"
expect_output "six million short-lived objects fit a small heap" 1 "$vm" "$source"
fails "NIL, again: DUP, PAIR, JMP again" "line 3: out of memory"

modes=plain
cycle_prints_finitely() {
    lines "NIL, NIL, PAIR, DUP, DUP, SETLEFT, DUP, DUP, SETRIGHT, PRINT, HALT" >"$source"
    run plain "$vm" "$source"
    [ "$status" -eq 0 ] && grep -q '^(((.* \. \.\.\.)$' "$scratch/out"
}
check "printing a cycle ends" cycle_prints_finitely

reports_statistics() {
    lines "GC, NIL, GC, HALT" >"$source"
    run plain "$vm" --stats "$source"
    tr '\n' , <"$scratch/err" | grep -x 'instructions: 4,run time: [0-9.]* ms,collections: 2,' ||
        describe_run
}
check "--stats reports instructions, time and collections" reports_statistics

printf '\357\273\277PUSH 1 ; one\r\nJMP end\r\nend:\r\nPRINT\r\nHALT' >"$source"
expect_output "a byte-order mark, CRLF and no final newline read the same" 1 "$vm" "$source"
printf '\r\n; two\r\nFROB' >"$source"
expect_error "CRLF counts as one line end" "line 3: bad opcode 'FROB'" "$vm" "$source"

# Errors at run time.

modes="plain stress"
fails "NIL, again: DUP, JMP again" "line 2: stack overflow"
fails "NIL, again: CALL again" "line 2: call stack overflow"
fails "NIL, RET" "line 2: call stack underflow"
for opcode in POP DUP "JZ top" "JNZ top" "STORE 0" LEFT RIGHT APPLY PRINT; do
    fails "top: $opcode" "line 1: stack underflow: ${opcode% *} takes 1"
done
for opcode in SWAP OVER ADD SUB MUL DIV MOD EQ NE LT LE GT GE PAIR SETLEFT SETRIGHT CLOSURE; do
    fails "PUSH 1, $opcode" "line 2: stack underflow: $opcode takes 2"
done
fails "PUSH 1, PUSH 0, DIV" "line 3: division by zero"
fails "PUSH 1, PUSH 0, MOD" "line 3: division by zero"
for operation in "$MAX, PUSH 1, ADD" "$MIN, PUSH 1, SUB" "$MAX, DUP, MUL" "$MIN, PUSH -1, DIV"; do
    fails "PUSH $operation" "line 3: integer overflow"
done
fails "PUSH 1, NIL, ADD" "line 3: wrong type: ADD needs an integer, not nil"
fails "top: FUNCTION top, PUSH 1, LT" "line 3: wrong type: LT needs an integer, not a function"
fails "PUSH 1, LEFT" "line 2: wrong type: LEFT needs a pair, not an integer"
fails "NIL, NIL, SETRIGHT" "line 3: wrong type: SETRIGHT needs a pair, not nil"
fails "NIL, PUSH 1, CLOSURE" "line 3: wrong type: CLOSURE needs a function, not an integer"
fails "NIL, NIL, PAIR, APPLY" "line 4: wrong type: APPLY needs a function or a closure, not a pair"
fails "NIL, POP" "line 2: the program ran past its end without HALT"

# Errors in assembly.

modes=plain
fails "NIL, PUSH" "line 2: PUSH needs an operand"
fails "PUSH 1.5" "line 1: '1.5' is not an integer"
fails "PUSH 9223372036854775808" "line 1: 9223372036854775808 does not fit in 64 bits"
fails "POP 1" "line 1: unexpected '1' after POP"
fails "two words: HALT" "line 1: a label is one word"
fails "twin: NIL, twin: HALT" "line 2: label 'twin' is already on line 1"
fails "NIL, JMP nowhere" "line 2: bad jump: no label 'nowhere'"
fails "JMP end, end:" "line 1: bad jump to instruction 1"
fails "LOAD 256" "line 1: bad slot 256"
fails "NIL, STORE -1" "line 2: bad slot -1"
fails "; nothing" "the program has no instructions"

# Errors in bytecode. The header promises one instruction; JMP is octal 22 and LOAD is 27.

header='\177VM1\1\0\0\0'
fails_to_load "$header\377" "byte 8: bad opcode 0xFF"
fails_to_load "$header\22\1\0\0\0" "byte 8: bad jump to instruction 1"
fails_to_load "$header\27\0\1" "byte 8: bad slot 256"
fails_to_load "$header\0\0" "byte 9: data after the program's end"
fails_to_load '\177ELF' "byte 1: not bytecode for this machine"
fails_to_load '\177VM1\377\377\377\377\0' "byte 9: truncated file"

lines "PUSH 1, PUSH 0, DIV, top: LOAD 0, JMP top" >"$source"
expect_output "a program that will fail assembles" "" "$vm" -o "$binary" "$source"
expect_error "an error in bytecode names its byte" "byte 26: division by zero" "$vm" "$binary"
for size in $(seq $(($(wc -c <"$binary") - 1))); do
    head -c "$size" "$binary" >"$scratch/cut.bin"
    expect_error "a file cut anywhere is noticed" "byte $size: truncated file" "$vm" "$scratch/cut.bin"
done

expect_error "a missing file is named" "absent: No such file" "$vm" "$scratch/absent"
expect_error "a failed write is reported" "/dev/full: No space left" "$vm" -o /dev/full "$source"
expect_error "no argument gives the usage" "usage: vm" "$vm"

# A failure at any stage releases everything too.

modes=valgrind
fails "PUSH 1, NIL, PAIR, PUSH 1, ADD" "line 5: wrong type"
fails "top: JMP top, FROB" "line 2: bad opcode"
fails_to_load "$header\1\0" "byte 10: truncated file"

finish
