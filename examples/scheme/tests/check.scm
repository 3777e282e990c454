;; What the test programs share. Each prints its failures and then "done".

(define (check name expected actual)
  (unless (equal? expected actual)
    (for-each display (list name ": expected "))
    (write expected)
    (display ", got ")
    (write actual)
    (newline)))

;; The message of the error that a thunk raises.
(define (failure thunk)
  (guard (e ((error-object? e) (error-object-message e)))
    (thunk)
    'no-error))

(define (written value)
  (let ((port (open-output-string)))
    (write value port)
    (get-output-string port)))

(define (parsed text) (read (open-input-string text)))

(define (statistic name) (cdr (assq name (gc-stats))))

(define (scratch-file name) (string-append (cadr (command-line)) "/" name))

(define (done) (display "done\n"))
