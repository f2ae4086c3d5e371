\ Prints the primes below 100, by the sieve of Eratosthenes.

.const limit 100
create composite .allot limit

: emit ( c -- ) 16 syscall ;
: . ( u -- ) 10 /mod ? if . else drop then '0' + emit ;
: type ( addr n -- ) for dup b@ emit 1+ loop drop ;

: prime? ( n -- ) ( F: -- f ) composite + b@ 0= ;
: strike ( n -- ) \ marks its multiples
  dup dup *
  begin dup limit < while 1 over composite + b! over + repeat
  drop drop ;

: main
  s" Primes:" type
  2 begin
    dup prime? if 32 emit dup . dup strike then
    1+ dup limit =
  until drop
  10 emit 0 0 syscall
