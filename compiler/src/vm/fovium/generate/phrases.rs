//! The templates that programs are made of. Besides opcodes, labels and numbers, a template has these tokens.
//!
//! | token | stands for |
//! |---|---|
//! | `_` | more phrases |
//! | `X`, `Y`, `Z` | labels of its own |
//! | `N` | any number |
//! | `K` | a small count |
//! | `C` | a loop's trip count: small, or a million in a long run |
//! | `x20` | nothing. It says that the phrase makes about 20 iterations or calls, so a long run repeats it 50,000 times |
//! | `L` | a depth near the limit of the stacks |
//! | `D` | the address of a cell of data |
//! | `B` | the address of a buffer of ten cells |
//! | `V` | the address of the variable `counter`, or of other data |
//! | `W` | an earlier word |
//! | `P` | a word that may be patched |
//! | `I` | an instruction word to patch it with |
//! | `.word-TOKEN` | a cell of data that holds TOKEN |
//! | `\` | the end of an instruction word |
//!
//! `zero @` is a 0 that the compiler cannot assume.

/// Each comes after its weight.
pub const PHRASES: &[(usize, &str)] = &[
    // Arithmetic and calls.
    (6, "N +"),
    (6, "N xor N * N - not"),
    (3, "dup N and swap N or over - nip"),
    (4, "dup N >> over N s>> + swap N << N <<> xor"),
    (3, "dup 1+ 4+ swap 1- 4- 4* 8+ over rot + xor"),
    (3, "N 1 or /mod + 7 /"),
    (4, "dup call print"),
    (8, "call W"),
    // Branches and the ring of flags.
    (4, "dup N < 0branch X _ X:"),
    (4, "? ?branch X _ branch Y X: _ Y:"),
    (3, "dup N = dup 1 and 0= | dup N < ^ ~ ? & 0branch X _ X:"),
    (2, "dup 2 and 0= _ 0branch X 1+ X:"),
    (1, "?branch X 1+ X:"),
    (1, "dup N <"),
    (2, "dup 0x80000000 xor N zero @ + 0x80000000 + < 0branch X _ X: dup 0x80000000 xor N < ?branch Y 1+ Y:"),
    (2, "x32 call ring"),
    // Loops, and items that are set aside.
    (4, "C >r X: _ r@ + r> 1- ? >r ?branch X rdrop"),
    (2, ">>r _ r> +"),
    (2, "dup _ xor"),
    // Memory and register A.
    (3, "dup D ! _ D @ +"),
    (2, "dup D h! dup D b! D h@ + D b@ xor"),
    (3, "dup dup 28 and data + ! dup 15 and data + @ +"),
    (3, "D >a dup +! dup b+! dup 1+ !a D >a +@ + b+@ + @a xor"),
    (4, "x9 9 zero @ + >r X: dup r@ 4* B + ! 3 * B 8+ @ + r> 1- ? >r ?branch X rdrop"),
    (2, "x20 B zero @ + >a 20 >r X: 1+ dup b+! B 4+ @ + r> 1- ? >r ?branch X rdrop"),
    // An insertion, which moves cells up until it meets the value.
    (
        2,
        "x128 dup 0x9c00 D 255 and + ! 0x9e00 zero @ + X: over over 4- @ = ?branch Y \
         dup 4- @ 1+ over ! 4- dup 0x9b00 = 0branch X Y: + 0x9d00 @ + 0x9b04 @ xor",
    ),
    (2, "a + b+@ xor"),
    (1, "dup 0xfffff b! 0xfffff @ + -2 >a +@ + a +"),
    // Conditional returns.
    (2, "call X branch Y X: dup 1 and 0= ?; _ dup 2 and 0= 0; dup 4 and 0= t; 1+ ? f; 4+ ; Y:"),
    // An exit through two levels.
    (2, "x1 call X branch Y X: call maybe_leave _ ; Y:"),
    // `execute` of a constant, and of an entry of a table.
    (2, "W call execute"),
    (2, "dup 4 and table + @ call execute"),
    // A cell that follows its call.
    (1, "call inline .word-N +"),
    // A coroutine.
    (1, "x2 call X _ call yield branch Y X: call yield 1+ ; Y:"),
    // A branch table.
    (2, "dup 1 and call switch .word-X .word-Y X: 3 * _ Y: 1+"),
    // Strings that follow their calls.
    (2, "x7 call skip_text .word-0x02414202 _ call skip_text .word-0x05414205 .word-0x01020304"),
    // A variable that follows its call.
    (2, "call cell @ + dup call cell ! _"),
    // A field's offset, which a store that the compiler cannot foresee may change.
    (2, "branch Y X: call field .word-K Y: call X _ 3 * call X"),
    (2, "branch Y X: call field .word-K Y: C >r Z: call X dup Y zero @ xor 4- ! r> 1- ? >r ?branch Z rdrop"),
    // An exit from a loop through two levels.
    (2, "call X branch Y X: C >r Z: call leave_loop _ r> 1- ? >r ?branch Z rdrop ; Y:"),
    // Coroutines that swap return addresses, on the stack and through a variable.
    (2, "x4 call producer 5 * call yield 3 xor call yield 1+ call yield call yield rdrop"),
    (2, "x2 X partner ! call pause 1+ call pause branch Y X: 7 * call pause branch X Y:"),
    // Deferred words, a patched vector, and a word that is passed as an argument.
    (3, "W deferred ! 1+ deferred @ call execute"),
    (2, "dup 4 and table + @ deferred ! C >r X: deferred @ call execute r> 1- ? >r ?branch X rdrop"),
    (2, "dup 4 and table + @ 6 << 15 or vector ! C >r X: call vector r> 1- ? >r ?branch X rdrop"),
    (2, "W C call times"),
    // Stacks whose depth depends on the data.
    (
        3,
        "x11 0 swap 1 or X: 3 >> ? 0branch Y dup 1 and 0= ?branch X dup branch X Y: swap ? 0branch Z + branch Y Z: drop",
    ),
    (2, "x4 dup 3 and call spread >r X: + r> 1- ? >r ?branch X rdrop"),
    // Stores that may hit a variable which the loop also uses.
    (3, "C >r X: counter @ + dup counter ! dup V zero @ + b! counter @ xor _ r> 1- ? >r ?branch X rdrop"),
    (3, "x38 dup B zero @ + 38 call fill B 36 + @ + counter @ +"),
    // Recursions, and a loop that grows the stack.
    (2, "x3 K call descend"),
    (2, "x3 K call descend_storing"),
    (2, "x13 dup 7 and call fib +"),
    (1, "x4 K dup >r >r X: dup 1+ r> 1- ? >r ?branch X rdrop Y: + r> 1- ? >r ?branch Y rdrop"),
    // Loops made of calls, in which a word drops its return address, or two words hand over to each other.
    (2, "C call X X: rdrop swap _ swap 1- ? 0branch Y call X Y: drop"),
    (1, "C call X branch Y X: 1- ? 0; swap 1+ _ swap rdrop call X Y: drop"),
    (1, "C call X X: r> drop swap 5 * swap call Z Z: rdrop 1- ? 0branch Y call X Y: drop"),
    (1, "C call X branch Y X: 1- ? 0; call Z Z: rdrop rdrop swap 1+ swap call X Y: drop"),
    (1, "C call X X: rdrop swap 3 + swap 1- ? 0branch Y X call execute Y: drop"),
    // Code that is changed or made at run time.
    (4, "call P"),
    (3, "I P ! call P"),
    (3, "I P zero @ + call poke call P"),
    (2, "dup 1 and 0= P @ P zero @ + ! ?branch X 1+ X:"),
    (2, "dup X zero @ + 4+ ! X: N +"),
    (1, "dup X 4+ \\ ! branch X X: N xor"),
    (2, "P 6 << 15 or vector ! call vector"),
    (3, "I 0x8000 ! 0x8000 call execute"),
    (2, "N 0x8014 ! I 0x8018 ! 0x983 0x8010 ! call 0x8010"),
    // System calls.
    (2, "0 17 syscall 0branch X + + + X:"),
    (1, "dup 18 syscall dup 4095 and 19 syscall 40 syscall dup zero @ 16 + syscall 0 0 1 syscall"),
];

/// These may fault.
pub const RISKS: &[&str] = &[
    "L call descend",
    "L call descend_storing",
    "L dup >r >r X: dup r> 1- ? >r ?branch X rdrop _ Y: + r> 1- ? >r ?branch Y rdrop",
    "dup 3 and /",
    "drop drop drop drop",
    "call drain",
    "dup 64 or syscall",
    "0xffff1 call execute",
    "0xffff0 call execute",
    "-1 call execute",
];

/// A program gets the definitions that it names. None names an earlier one, so one pass finds them all.
pub const LIBRARY: &[&str] = &[
    "print: 8 >r digit: 4 <<> dup 15 and 65 + 16 syscall r> 1- ? >r ?branch digit rdrop drop 10 16 syscall ;",
    "ring: 32 >r flag: 1 <<> 0branch clear 1+ clear: r> 1- dup >r 4* steps + @ >r ; again: branch flag done: rdrop ;",
    "times: >r repeat: dup >r call execute r> r> 1- ? >r ?branch repeat rdrop drop ;",
    "execute: >r ;",
    "switch: 4* r> + @ >r ;",
    "skip_text: r> dup b@ >r letter: 1+ swap over b@ + swap r> 1- ? >r ?branch letter rdrop 4+ -4 and >r ;",
    "cell: call address .word-7",
    "address: r> ;",
    "field: r> @ + ;",
    "leave_loop: dup 2 and 0= ?; rdrop rdrop ;",
    "producer: 1+ call yield 3 * call yield not call yield branch producer",
    "pause: r> partner @ >r partner ! ;",
    "spread: ? ?branch more drop dup 1 ; more: 1- over 1+ swap call spread 1+ ;",
    "fill: swap 1- >a >r filling: dup b+! counter @ + r> 1- ? >r ?branch filling rdrop counter ! ;",
    "partner: .word-0",
    "deferred: .word-0",
    "counter: .word-0",
    "poke: ! ;",
    "yield: r> r> swap >r >r ;",
    "inline: r> dup 4+ >r @ ;",
    "drain: rdrop branch drain",
    "maybe_leave: dup 8 and 0= ?; rdrop ;",
    "descend: ? ?branch deeper drop ; deeper: 1- call descend 3 * ;",
    "descend_storing: ? ?branch storing drop ; storing: dup dup 28 and data + ! 1- call descend_storing 1+ ;",
    "fib: dup 2 < ?; 1- dup call fib swap 1- call fib + ;",
    "vector: branch patch0",
    "table: .word-patch1 .word-word0",
    "patch0: 1+ ;",
    "patch1: 4+ ;",
    "word0: 5 * ;",
];

/// Starts a program whose other cells are stored inverted, so that all its code is made at run time.
pub const UNPACKER: &str = "branch unpack zero: .word-0 \
    unpack: hidden next_cell: dup @ not over ! 4+ dup end < ?branch next_cell drop branch main hidden: .word-0";
