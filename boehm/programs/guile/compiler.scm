;;; Compiles one of Guile's own modules to bytecode, and prints a digest of the result.
(use-modules (system base compile) (rnrs bytevectors) (srfi srfi-1))

(define source (%search-load-path (cadr (command-line))))
(define code
  (call-with-input-file source
    (lambda (port) (read-and-compile port #:to 'bytecode #:warning-level 0))))

(format #t "~a bytes, digest ~a~%" (bytevector-length code)
        (fold (lambda (byte digest) (modulo (+ (* digest 31) byte) 1000000007))
              0 (bytevector->u8-list code)))
