;;; Threads with dynamic bindings, bignums and a shared table, then weak pointers and finalizers.
(defparameter *waves* (parse-integer (car (last (ext:command-args)))))
(defvar *kept*)
(defvar *lock* (mp:make-lock))
(defvar *shared* (make-hash-table :test #'equal))

(defun work (id)
  (let ((*kept* (loop for power below 300 collect (expt (+ id 2) power))))
    (dotimes (step 20)
      (let ((words (loop for index below 200 collect (princ-to-string (+ id index)))))
        (mp:with-lock (*lock*) (setf (gethash (list id step) *shared*) words))))
    (mod (reduce #'+ *kept*) 1000000007)))

(dotimes (wave *waves*)
  (format t "~a~%" (mapcar #'mp:process-join
                           (loop for id from wave repeat 4
                                 collect (mp:process-run-function "worker" #'work id)))))
(format t "~a~%" (loop for words being the hash-values of *shared*
                       sum (reduce #'+ words :key #'parse-integer)))

(defvar *finalized* 0)
(let* ((held (loop for index below 100 collect (vector index)))
       (to-held (mapcar #'ext:make-weak-pointer held))
       (to-dead (loop for index below 1000 collect (ext:make-weak-pointer (vector index)))))
  (dotimes (index 1000)
    (ext:set-finalizer (vector index) (lambda (object) (incf *finalized* (length object)))))
  (dotimes (pass 3) (ext:gc t))
  (assert (every #'eq held (mapcar #'ext:weak-pointer-value to-held)))
  (assert (< (count-if #'ext:weak-pointer-value to-dead) 100))
  (assert (> *finalized* 900))
  (format t "weak pointers and finalizers work~%"))
