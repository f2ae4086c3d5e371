\ Searches that leave through two levels, by dropping return addresses.

\ Common words
: bye 0 0 syscall ;
.var seed 1
: random ( -- u ) seed @ 1664525 * 1013904223 + dup seed ! 16 >> ;
: emit ( c -- ) 16 syscall ;
: cr 10 emit ;
: digits ( u -- ) 10 /mod ? if digits else drop then '0' + emit ;

create keys .allot 256
: key ( i -- x ) 4* keys + @ ;
: found? ( x i -- x | i ) over over key = if nip rdrop rdrop ; then drop ;
: find ( x -- i ) 63 for r@ found? loop drop 0 ;
: ?small ( x -- x | 0 ) dup 100 < ?; drop 0 rdrop ;
: place ( x -- i ) ?small find 1+ ;
: main keys 4- >a 64 for random 127 and +! loop  0 12000000 for 3 * r@ 127 and place + loop digits cr bye
