;;; Generators made of call/cc and of prompts. A suspended one holds its data only in a stack copy.
(use-modules (ice-9 control) (srfi srfi-1))

(define depth (string->number (cadr (command-line))))

(define (tree depth label)
  (if (zero? depth)
      (number->string label)
      (cons (tree (- depth 1) (* 2 label)) (tree (- depth 1) (+ (* 2 label) 1)))))

(define (walk tree visit)
  (if (pair? tree)
      (begin (walk (car tree) visit) (walk (cdr tree) visit))
      (visit tree)))

(define (leaves-by-call/cc)
  (define return #f)
  (define (resume ignored)
    (walk (tree depth 1) (lambda (leaf) (call/cc (lambda (here) (set! resume here) (return leaf)))))
    (return #f))
  (lambda () (call/cc (lambda (caller) (set! return caller) (resume #f)))))

(define (leaves-by-prompt)
  (define (resume)
    (walk (tree depth 1) (lambda (leaf) (shift rest (set! resume (lambda () (rest #f))) leaf)))
    #f)
  (lambda () (reset (resume))))

(let ((first (leaves-by-call/cc)) (second (leaves-by-prompt)))
  (let loop ((sum 0))
    (let* ((a (first)) (b (second)))
      (cond ((not (equal? a b)) (error "the generators disagree" a b))
            (a (loop (+ sum (string->number a))))
            (else (format #t "~a~%" sum))))))
