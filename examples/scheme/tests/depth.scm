(load "check.scm")

(define size 300000)
(define (nested) (do ((i 0 (+ i 1)) (inner '() (list inner))) ((= i size) inner)))
(define text (string-append (make-string (+ size 1) #\() (make-string (+ size 1) #\))))
(check "deep lists are written" #t (string=? text (written (nested))))
(check "deep lists are read, quoted and compared" #t
  (equal? (nested) (eval (list 'quote (parsed text)))))
(check "long lists are written, read and compared" #t
  (equal? (iota size) (parsed (written (iota size)))))
(check "long lists are mapped and applied" size (apply + (map (lambda (i) 1) (iota size))))

(define (count-down n) (if (= n 0) 0 (+ 1 (count-down (- n 1)))))
(check "recursion may be deep" 100000 (count-down 100000))

(define overflow "stack overflow: recursion too deep")
(define (runaway) (+ 1 (runaway)))
(define (under-handlers) (with-exception-handler (lambda (e) (runaway)) under-handlers))
(check "runaway recursion is an error" overflow (failure runaway))
(check "also through map" overflow (failure (lambda () (let loop ((x 0)) (map loop '(1))))))
(check "also in handlers" overflow (failure under-handlers))
(check "also in the compiler" overflow (failure (lambda () (eval (nested)))))
(check "a handler has stack to run in" overflow
  (call/cc (lambda (k) (with-exception-handler (lambda (e) (k (error-object-message e))) runaway))))
(define-syntax forever (syntax-rules () ((_) (forever))))
(check "endless expansion is an error" "syntax error: the macro expands for ever:"
  (failure (lambda () (eval '(forever)))))
(done)
