;;; Persistent search trees, lists, floats and strings: the everyday garbage of a Scheme program.
(use-modules (srfi srfi-1) (srfi srfi-9))

(define rounds (string->number (cadr (command-line))))

(define-record-type node
  (make-node key value left right) node?
  (key node-key) (value node-value) (left node-left) (right node-right))

(define (insert tree key value)
  (cond ((not tree) (make-node key value #f #f))
        ((< key (node-key tree))
         (make-node (node-key tree) (node-value tree)
                    (insert (node-left tree) key value) (node-right tree)))
        ((> key (node-key tree))
         (make-node (node-key tree) (node-value tree)
                    (node-left tree) (insert (node-right tree) key value)))
        (else (make-node key value (node-left tree) (node-right tree)))))

(define (tree->list tree rest)
  (if tree
      (tree->list (node-left tree) (cons (node-value tree) (tree->list (node-right tree) rest)))
      rest))

(define (next seed) (modulo (+ (* seed 1103515245) 12345) 2147483648))

(define (grow tree seed count)
  (if (zero? count)
      tree
      (grow (insert tree (modulo (quotient seed 256) 200000)
                    (cons (number->string seed) (sqrt seed)))
            (next seed) (- count 1))))

(let loop ((round 0) (tree #f))
  (when (< round rounds)
    (let* ((tree (grow tree (+ round 1) 20000))
           (entries (tree->list tree '())))
      (format #t "~a ~a ~a~%" (length entries)
              (fold + 0 (map (lambda (entry) (string-length (car entry))) entries))
              (fold + 0.0 (map cdr entries)))
      (loop (+ round 1) tree))))
