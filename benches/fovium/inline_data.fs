\ Strings and a table that follow their calls, and are found through the return address.

\ Common words
: bye 0 0 syscall ;
.var seed 1
: random ( -- u ) seed @ 1664525 * 1013904223 + dup seed ! 16 >> ;
: emit ( c -- ) 16 syscall ;
: cr 10 emit ;
: digits ( u -- ) 10 /mod ? if digits else drop then '0' + emit ;

: aligned 3 + -4 and ;
: hash ( x -- x' ) r> dup b@ for 1+ swap 33 * over b@ xor swap loop 1+ aligned >r ;
: lookup ( i -- x ) 4* r> + @ ;
: prime ( i -- p ) lookup , 2 , 3 , 5 , 7 , 11 , 13 , 17 , 19
: step ( x -- x' ) hash ," left" random 7 and prime + hash ," and right" ;
: main 0 20000000 for step loop digits cr bye
