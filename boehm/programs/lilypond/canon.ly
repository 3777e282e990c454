% Engraves a canon for two staves: Guile objects that C++ objects own and mark. In place of the
% pages, it prints the columns and the height of each system.
\version "2.24.0"

#(use-modules (guile-user) (ice-9 format))

#(define (voice delay octave)
   (define (note index)
     (let ((step (modulo (* (+ index delay) (+ 3 (quotient index 16))) 11)))
       (make-music 'NoteEvent
                   'duration (ly:make-duration 3)
                   'pitch (ly:make-pitch octave step (if (= step 3) SHARP NATURAL)))))
   (make-sequential-music (map note (iota (* 8 bars)))))

#(define (print-system line)
   (let ((system (ly:prob-property line 'system-grob)))
     (format #t "~a ~,2f~%"
             (ly:grob-spanned-column-rank-interval system)
             (interval-length (ly:stencil-extent (ly:prob-property line 'stencil) Y)))))

\paper {
  #(define (page-post-process layout pages)
     (for-each (lambda (page) (for-each print-system (ly:prob-property page 'lines))) pages))
}

\header { tagline = ##f }

\new PianoStaff <<
  \new Staff { #(voice 0 0) }
  \new Staff { \clef bass #(voice 4 -2) }
>>
