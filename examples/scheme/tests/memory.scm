;; Work that makes hundreds of megabytes of garbage, and must fit in 64 MiB.
(load "check.scm")

(define kept (iota 10000))
(define (churn count last) (if (= count 0) last (churn (- count 1) (cons count count))))
(check "a loop conses three million pairs" '(1 . 1) (churn 3000000 #f))
(check "a list stays intact across that" (iota 10000) kept)

(define (fib n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))
(check "naive fib" 832040 (fib 30))

(do ((i 0 (+ i 1))) ((= i 2000)) (make-vector 20000 i))

(define (spin n)
  (cond ((= n 0) 'finished)
        (else (and #t (or #f (when #t (case 1 ((1) (let* () (apply again (list n)))))))))))
(define (again n) (call-with-values (lambda () (- n 1)) spin))
(check "tail calls take no stack" 'finished (spin 500000))

(define (peak-kib status)
  (if (eq? (read status) 'VmHWM:) (read status) (peak-kib status)))
(define peak (call-with-input-file "/proc/self/status" peak-kib))
(check (string-append (number->string peak) " KiB is under 64 MiB") #t (< peak (* 64 1024)))
(done)
