\ A producer and a consumer that trade places by swapping return addresses.

\ Common words
: bye 0 0 syscall ;
.var seed 1
: random ( -- u ) seed @ 1664525 * 1013904223 + dup seed ! 16 >> ;
: emit ( c -- ) 16 syscall ;
: cr 10 emit ;
: digits ( u -- ) 10 /mod ? if digits else drop then '0' + emit ;

.var left 0
: yield r> r> swap >r >r ;
: numbers ( -- u ) begin random yield random 255 and yield random 3 >> yield again
: more? ( F: -- f ) left @ 1- dup left ! 0= ~ ;
: fold ( x n -- x' ) left ! numbers begin swap 31 * + yield xor more? while yield repeat rdrop ;
: main 0 100000 for 1000 fold loop digits cr bye
