;;; Weak tables, weak vectors and guardians: what is held stays, and nearly all the rest goes.
;;; A conservative collector may keep a few dead objects, so the counts are printed as verdicts.
(use-modules (ice-9 weak-vector) (srfi srfi-1))

(define count (string->number (cadr (command-line))))
(define (report what verdict) (format #t "~a: ~a~%" what verdict) (unless verdict (exit 1)))
(define (size table) (hash-fold (lambda (key value sum) (+ sum 1)) 0 table))

(define by-key (make-weak-key-hash-table))
(define by-value (make-weak-value-hash-table))
(define by-both (make-doubly-weak-hash-table))
(define slots (make-weak-vector count #f))
(define guardian (make-guardian))

;; One object in ten is held.
(define held
  (filter-map (lambda (index)
                (let ((object (vector index (number->string index))))
                  (hashq-set! by-key object (list index))
                  (hashv-set! by-value index object)
                  (hashq-set! by-both object object)
                  (weak-vector-set! slots index object)
                  (guardian (vector index (number->string index)))
                  (string->symbol (format #f "passing-~a" index))
                  (and (zero? (modulo index 10)) object)))
              (iota count)))

(gc) (gc)

(report "held entries stay"
        (every (lambda (object)
                 (let ((index (vector-ref object 0)))
                   (and (equal? (hashq-ref by-key object) (list index))
                        (eq? (hashv-ref by-value index) object)
                        (eq? (hashq-ref by-both object) object)
                        (eq? (weak-vector-ref slots index) object))))
               held))
(report "dead keys go" (< (size by-key) (/ count 5)))
(report "dead values go" (< (size by-value) (/ count 5)))
(report "dead pairs go" (< (size by-both) (/ count 5)))
(report "dead slots clear"
        (< (length (filter (lambda (index) (weak-vector-ref slots index)) (iota count)))
           (/ count 5)))

;; Finalizers fill the guardian from another thread, so wait until most objects have come back.
(let drain ((returned 0) (intact #t))
  (let ((object (guardian)))
    (cond ((> returned (* count 4/5)) (report "guarded objects come back intact" intact))
          (object (drain (+ returned 1)
                         (and intact (eqv? (vector-ref object 0)
                                           (string->number (vector-ref object 1))))))
          (else (gc) (drain returned intact)))))
