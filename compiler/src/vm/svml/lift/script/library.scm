; The primitives that walk lists or call functions. They are compiled with the program, so they are
; specialised and inlined like its own functions. Heads and tails are read exactly when Source reads
; them, which a callback that mutates can tell. A name's part before `.` is the primitive that its
; type errors blame. Every call in tail position is a tail call.

(define (length xs) (length.from xs 0))
(define (length.from xs n) (if (is_null xs) n (length.from (tail xs) (+ n 1))))

(define (is_list xs) (if (is_pair xs) (is_list (tail xs)) (is_null xs)))

(define (list_ref xs n) (if (=== (- n 0) 0) (head xs) (list_ref (tail xs) (- n 1))))

(define (reverse xs) (reverse.onto xs null))
(define (reverse.onto xs done) (if (is_null xs) done (reverse.onto (tail xs) (pair (head xs) done))))

(define (member v xs) (if (is_null xs) null (if (=== v (head xs)) xs (member v (tail xs)))))

(define (equal a b)
  (if (is_pair a)
      (if (is_pair b) (if (equal (head a) (head b)) (equal (tail a) (tail b)) false) false)
      (if (is_array a) false (=== a b))))

; A new list grows from the tail of a pair that is thrown away.
(define (%extend last x) (let added (pair x null) (set_tail last added) added))

(define (append xs ys) (let first (pair null null) (append.after first xs ys) (tail first)))
(define (append.after last xs ys)
  (if (is_null xs) (set_tail last ys) (append.after (%extend last (head xs)) (tail xs) ys)))

(define (remove v xs) (let first (pair null null) (remove.after first v xs) (tail first)))
(define (remove.after last v xs)
  (if (is_null xs) null
      (if (=== v (head xs)) (set_tail last (tail xs)) (remove.after (%extend last (head xs)) v (tail xs)))))

(define (remove_all v xs) (let first (pair null null) (remove_all.after first v xs) (tail first)))
(define (remove_all.after last v xs)
  (if (is_null xs) null (remove_all.after (if (=== v (head xs)) last (%extend last (head xs))) v (tail xs))))

(define (enum_list a b) (let first (pair null null) (enum_list.after first a b) (tail first)))
(define (enum_list.after last a b) (if (> a b) null (enum_list.after (%extend last a) (+ a 1) b)))

(define (map f xs) (let first (pair null null) (map.after first f xs) (tail first)))
(define (map.after last f xs)
  (if (is_null xs) null (let rest (tail xs) (map.after (%extend last (f (head xs))) f rest))))

(define (filter p xs) (let first (pair null null) (filter.after first p xs) (tail first)))
(define (filter.after last p xs)
  (if (is_null xs) null (filter.after (if (p (head xs)) (%extend last (head xs)) last) p (tail xs))))

(define (for_each f xs) (if (is_null xs) true (let ignored (f (head xs)) (for_each f (tail xs)))))

(define (accumulate f z xs) (accumulate.over f z (accumulate.pairs xs null)))
(define (accumulate.pairs xs done) (if (is_null xs) done (accumulate.pairs (tail xs) (pair xs done))))
(define (accumulate.over f z pairs)
  (if (is_null pairs) z (accumulate.over f (f (head (head pairs)) z) (tail pairs))))

; Older programs give the count first.
(define (build_list f n)
  (if (is_number f) (build_list.down n (- f 1) null) (build_list.down f (- n 1) null)))
(define (build_list.down f i done) (if (< i 0) done (build_list.down f (- i 1) (pair (f i) done))))

(define (build_stream f n) (if (is_number f) (build_stream.from n 0 f) (build_stream.from f 0 n)))
(define (build_stream.from f i n) (if (>= i n) null (pair (f i) (lambda (build_stream.from f (+ i 1) n)))))

(define (stream_tail s) (let force (tail s) (force)))

(define (is_stream s)
  (if (is_pair s)
      (if (is_function (tail s)) (if (=== (arity (tail s)) 0) (is_stream (stream_tail s)) false) false)
      (is_null s)))

(define (list_to_stream xs) (if (is_null xs) null (pair (head xs) (lambda (list_to_stream (tail xs))))))
(define (stream.of xs) (if (is_null xs) null (pair (head xs) (lambda (stream.of (tail xs))))))
(define (integers_from n) (pair n (lambda (integers_from (+ n 1)))))
(define (enum_stream a b) (if (> a b) null (pair a (lambda (enum_stream (+ a 1) b)))))

(define (stream_map f s) (if (is_null s) null (pair (f (head s)) (lambda (stream_map f (stream_tail s))))))

(define (stream_filter p s)
  (if (is_null s) null
      (if (p (head s))
          (pair (head s) (lambda (stream_filter p (stream_tail s))))
          (stream_filter p (stream_tail s)))))

(define (stream_append s t) (if (is_null s) t (pair (head s) (lambda (stream_append (stream_tail s) t)))))

(define (stream_remove v s)
  (if (is_null s) null
      (if (=== v (head s)) (stream_tail s) (pair (head s) (lambda (stream_remove v (stream_tail s)))))))

(define (stream_remove_all v s)
  (if (is_null s) null
      (if (=== v (head s))
          (stream_remove_all v (stream_tail s))
          (pair (head s) (lambda (stream_remove_all v (stream_tail s)))))))

(define (stream_member v s) (if (is_null s) null (if (=== v (head s)) s (stream_member v (stream_tail s)))))

(define (stream_ref s n) (if (=== n 0) (head s) (stream_ref (stream_tail s) (- n 1))))

(define (eval_stream s n)
  (if (<= (- n 0) 0) null (let first (pair null null) (eval_stream.after first s n) (tail first))))
(define (eval_stream.after last s n)
  (let added (%extend last (head s)) (if (=== n 1) null (eval_stream.after added (stream_tail s) (- n 1)))))

(define (stream_to_list s) (let first (pair null null) (stream_to_list.after first s) (tail first)))
(define (stream_to_list.after last s)
  (if (is_null s) null (stream_to_list.after (%extend last (head s)) (stream_tail s))))

(define (stream_length s) (stream_length.from s 0))
(define (stream_length.from s n) (if (is_null s) n (stream_length.from (stream_tail s) (+ n 1))))

(define (stream_reverse s) (stream_reverse.onto s null))
(define (stream_reverse.onto s done)
  (if (is_null s) done (stream_reverse.onto (stream_tail s) (pair (head s) (lambda done)))))

(define (stream_for_each f s)
  (if (is_null s) true (let ignored (f (head s)) (stream_for_each f (stream_tail s)))))

; Spread calls of functions that take any number of arguments. They are given an array.

(define (%slice array from) (%slice.into (%array) array from))
(define (%slice.into part array i)
  (if (>= i (array_length array)) part
      (let ignored (%set part (array_length part) (%get array i)) (%slice.into part array (+ i 1)))))

(define (%list array) (%list.down array (- (array_length array) 1) null))
(define (%list.down array i done) (if (< i 0) done (%list.down array (- i 1) (pair (%get array i) done))))

(define (math_max.over array i most)
  (if (>= i (array_length array)) most (math_max.over array (+ i 1) (math_max most (%get array i)))))
(define (math_min.over array i least)
  (if (>= i (array_length array)) least (math_min.over array (+ i 1) (math_min least (%get array i)))))

; The exact tier. Its stack is a list. An environment is a pair of its slots and its parent, and a
; slot holds `undefined` or a list of its one value.

(define (%peek stack depth)
  (if (is_null stack) (%underflow) (if (=== depth 0) (head stack) (%peek (tail stack) (- depth 1)))))
(define (%drop stack count) (if (=== count 0) stack (%drop (tail stack) (- count 1))))

(define (%open parent size) (pair (pair (%array) size) parent))
(define (%ancestor env up) (if (is_null env) (%misplaced) (if (=== up 0) env (%ancestor (tail env) (- up 1)))))
(define (%slots env slot up) (let own (head (%ancestor env up)) (if (< slot (tail own)) (head own) (%misplaced))))
(define (%load env slot up)
  (let held (%get (%slots env slot up) slot) (if (is_undefined held) (%unassigned) (head held))))
(define (%store value env slot up) (%set (%slots env slot up) slot (pair value null)))

; The result of a host function, from the steps that the runtime's `host::step` describes and numbers.

(define (%host_result arguments)
  (let steps (%host_next)
    (if (=== steps 0) (%host_next) (let table (%array) (%set table 0 arguments) (%host_result.from table 1 steps)))))
(define (%host_result.from table i steps)
  (if (> i steps) (%get table steps)
      (let ignored (%set table i (%host_result.step table (%host_next))) (%host_result.from table (+ i 1) steps))))
(define (%host_result.step table step)
  (if (=== step 0) (%host_next)
      (if (=== step 1) (%get (%get table (%host_next)) (%host_next)) (%host_result.fill table (%array) 0 (%host_next)))))
(define (%host_result.fill table array i length)
  (if (=== i length) array
      (let ignored (%set array i (%get table (%host_next))) (%host_result.fill table array (+ i 1) length))))
