; Builds a chain of a million pairs. Prints the live objects, the sum of the chain's numbers, and
; the live objects once the chain is dropped.

        PUSH 1000000
build:  DUP             ; n
        LOAD 0
        PAIR
        STORE 0         ; slot 0 = (n . slot 0)
        PUSH 1
        SUB
        DUP
        JNZ build
        POP
        CALL census

        PUSH 0
sum:    LOAD 0
        LEFT
        ADD
        LOAD 0
        RIGHT
        DUP
        STORE 0
        JNZ sum
        PRINT
        CALL census
        HALT

census: GC
        LIVE
        PRINT
        RET
