\ A stack machine whose instructions are chosen by a table that follows a call.

\ Common words
: bye 0 0 syscall ;
.var seed 1
: random ( -- u ) seed @ 1664525 * 1013904223 + dup seed ! 16 >> ;
: emit ( c -- ) 16 syscall ;
: cr 10 emit ;
: digits ( u -- ) 10 /mod ? if digits else drop then '0' + emit ;

create program .allot 64
: switch ( i -- ) 4* r> + @ >r ;
: instruction ( token -- ) switch , push , copy , add , times , mix , turn
: push random ;
: copy dup ;
: add + ;
: times 33 * ;
: mix xor ;
: turn swap 1+ ;
: run ( x -- x' ) program 1- >a 48 for b+@ instruction loop ;
: phrase ( -- ) random 1 and b+! random 1 and 2 * 3 + b+! random 1 and 2 * 2 + b+! ;
: main program 1- >a 16 for phrase loop  1 3000000 for run loop digits cr bye
