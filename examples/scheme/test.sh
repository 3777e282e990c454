#!/bin/sh
# Tests the interpreter whose path is the argument. The programs in tests/ check themselves.
scheme=$(realpath "$1")
cd "$(dirname "$0")/tests" || exit
# shellcheck source=examples/common/testing.sh
. ../../common/testing.sh

# passes PROGRAM: it is given the scratch folder, and finds no fault.
passes() {
    expect_output "$1" "done" "$scheme" "$1.scm" "$scratch"
}

# program FORMAT: writes $program with printf.
program=$scratch/program.scm
program() {
    # shellcheck disable=SC2059 # The argument is a format, for its escapes.
    printf "$1" >"$program"
}

# rejects NAME MESSAGE FORMAT
rejects() {
    program "$3"
    expect_error "$1" "$2" "$scheme" "$program"
}

modes="plain stress valgrind"
passes forms
passes data
passes conditions
passes collector
rejects "an uncaught error names its line" "program.scm: line 2: car: expected a pair, got 5" \
    '(define (f x)\n  (car x))\n(f 5)\n'

modes=plain
passes memory
passes depth
rejects "runaway recursion is an error" "line 1: stack overflow" '(define (f) (+ 1 (f))) (f)'

modes="max_heap=8M heap=list,max_heap=4M"
passes exhaustion
rejects "a full heap is an error" "out of memory" "(define l '()) (do () (#f) (set! l (cons 1 l)))"

modes=plain
rejects "any value can be raised" "line 1: uncaught exception: (a 1)" "(raise '(a 1))"
rejects "an open list names its line" "line 2: syntax error: this list is never closed" '1\n(a\nb\n'
rejects "an open string names its line" "line 2: syntax error: this string is never closed" \
    '1\r\n"a\r\n'
rejects "a stray parenthesis names its line" "line 3: syntax error: unexpected )" '1\n2\n)'
rejects "a bad character names its line" "line 2: syntax error: unknown character name" '1\n#\\nope'
rejects "a huge integer names its line" "line 1: syntax error: the integer" '4611686018427387904'
rejects "a bad form names its line" "line 3: syntax error: too few parts: (if)" \
    '(define (f)\n  (define a 1)\n  (if))'
expect_error "a missing file is named" "missing.scm: No such file" "$scheme" missing.scm

program '\357\273\277(write "a\r\nb") ; one\r\n(write 2) ; two'
expect_output "a mark, CRLF and no final newline change nothing" '"a\nb"2' "$scheme" "$program"
input=$program
expect_output "nor do they at the prompt" '"a\nb"2' "$scheme"

prompt_survives_errors() {
    program '(define x 20)\n(car x)\n) 1\n(values (+ x\n 1) "s")\n'
    run plain "$scheme"
    [ "$status" -eq 0 ] && [ "$(cat "$scratch/out")" = "$(printf '21\n"s"')" ] &&
        grep "line 2: car" "$scratch/err" && grep "line 3: syntax error" "$scratch/err"
}
check "the prompt prints values and survives errors" prompt_survives_errors

exit_unwinds() {
    program '(dynamic-wind list (lambda () (exit 3)) (lambda () (display "left")))'
    run plain "$scheme" "$program"
    [ "$status" -eq 3 ] && [ "$(cat "$scratch/out")" = left ]
}
check "exit unwinds and sets the status" exit_unwinds

program '(do ((i 0 (+ i 1))) ((= i 500) (display i)) (open-input-file "check.scm"))'
expect_output "dropped ports give back their descriptors" 500 \
    sh -c 'ulimit -n 32 && exec "$@"' sh "$scheme" "$program"

finish
