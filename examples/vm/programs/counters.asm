; Two closures over one function, each with a counter of its own. Prints 1, 2, 101 and 3.

        PUSH 0
        CALL make_counter
        STORE 0
        PUSH 100
        CALL make_counter
        STORE 1
        GC              ; only the closures hold the counters now

        LOAD 0
        CALL show
        LOAD 0
        CALL show
        LOAD 1
        CALL show
        LOAD 0
        CALL show
        HALT

show:   APPLY           ; closure --
        PRINT
        RET

make_counter:           ; start -- closure
        NIL
        PAIR            ; the count lives in the left of a pair
        FUNCTION count
        CLOSURE
        RET

count:  DUP             ; pair -- count
        DUP
        LEFT
        PUSH 1
        ADD
        SETLEFT
        LEFT
        RET
