;; A stale word on the stack may keep a few objects, so these checks leave room for some.
(load "check.scm")

(define (live-objects) (gc) (statistic 'live-objects))
(define (repeat count thunk) (when (> count 0) (thunk) (repeat (- count 1) thunk)))

(check "(gc) collects" #t
  (let ((before (statistic 'collections))) (gc) (> (statistic 'collections) before)))

(define vector-of-lists (vector-map list (list->vector (iota 300))))
(define table (make-hash-table))
(for-each (lambda (i) (hash-table-set! table (list i) (number->string i))) (iota 50))
(define with-items (live-objects))
(repeat 300 (lambda () (list 'garbage "garbage")))
(check "a vector keeps its items" (iota 300) (map car (vector->list vector-of-lists)))
(check "a table keeps its keys and values" (map number->string (iota 50))
  (map (lambda (i) (hash-table-ref table (list i))) (iota 50)))
(vector-fill! vector-of-lists #f)
(check "a vector lets go of its items" #t (< (live-objects) (- with-items 200)))

;; Text reaches such a short file only when its port is closed.
(define paths (map (lambda (i) (scratch-file (number->string i))) (iota 20)))
(for-each (lambda (path) (display "closed" (open-output-file path))) paths)
(gc)
(check "a dropped port closes its file" #t
  (> (length (filter string?
                     (map (lambda (path) (call-with-input-file path read-line)) paths))) 15))
(done)
