;;; Symbolic differentiation, a hash table under replacement and sorting: conses and strings.
(defparameter *rounds* (parse-integer (car (last (ext:command-args)))))

(defun derive (term)
  (cond ((eq term 'x) 1)
        ((atom term) 0)
        ((eq (first term) '+) (cons '+ (mapcar #'derive (rest term))))
        (t (destructuring-bind (a b) (rest term)
             (list '+ (list '* (derive a) (copy-tree b)) (list '* (copy-tree a) (derive b)))))))

(defun leaves (term)
  (if (atom term) 1 (reduce #'+ (rest term) :key #'leaves)))

(let ((table (make-hash-table :test #'equal)))
  (dotimes (round *rounds*)
    (let ((term `(* (+ x ,round) (* x (* x (+ x 2))))))
      (dotimes (order 5) (setf term (derive term)))
      (dotimes (index 2000)
        (setf (gethash (princ-to-string (mod (* (+ index 1) (+ round 7919)) 20000)) table)
              (mapcar #'sqrt (make-list 40 :initial-element index))))
      (format t "~a ~a ~a~%" (leaves term) (hash-table-count table)
              (first (sort (loop for key being the hash-keys of table collect (length key)) #'>))))))
