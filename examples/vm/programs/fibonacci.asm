; Prints the 15th Fibonacci number, by naive recursion.

        PUSH 15
        CALL fib
        PRINT
        HALT

fib:    DUP             ; n -- fib(n)
        PUSH 2
        LT
        JNZ done
        DUP
        PUSH 1
        SUB
        CALL fib
        SWAP
        PUSH 2
        SUB
        CALL fib
        ADD
done:   RET
