;; Runs under max_heap.
(load "check.scm")

;; The hoard is spread over a vector, so that one stale word on the stack cannot keep all of it.
(define hoarded #f)
(define (exhaust make)
  (set! hoarded (make-vector 64 '()))
  (do ((i 0 (modulo (+ i 1) 64))) (#f)
    (vector-set! hoarded i (cons (make) (vector-ref hoarded i)))))
(define (release) (vector-fill! hoarded '()))

(check "pairs fill the heap" "out of memory" (failure (lambda () (exhaust list))))
(release)
(check "vectors are bounded too" "out of memory"
  (failure (lambda () (exhaust (lambda () (make-vector 10000))))))
(check "their buffers fit in 8 MiB" #t
  (< (* 80000 (apply + (map length (vector->list hoarded)))) (* 8 1024 1024)))
(release)
(check "dead vectors leave room for more" 'no-error
  (failure (lambda () (do ((i 0 (+ i 1))) ((= i 500)) (make-vector 10000)))))
(check "a handler has memory to run in" "out of memory"
  (call/cc (lambda (k) (with-exception-handler (lambda (e) (k (error-object-message e)))
                         (lambda () (exhaust list))))))
(release)
(check "tables are bounded too" "out of memory"
  (failure (lambda ()
             (do ((table (make-hash-table)) (i 0 (+ i 1))) (#f) (hash-table-set! table i i)))))
(check "the program goes on" 10000 (length (iota 10000)))
(done)
