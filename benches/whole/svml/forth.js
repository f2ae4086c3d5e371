// Compiles and runs a small Forth program (sieve, Collatz, recursion, sorting) on a two-stack machine.
const limit = parse_int(prompt("Problem size?"), 10);
const fib_argument = parse_int(prompt("Fibonacci argument?"), 10);

const PROGRAM = "variable best variable state variable flags size allot variable data 300 allot "
    + ": 2dup over over ; : +! swap over @ + swap ! ; : max 2dup < if swap then drop ; "
    + ": strike dup dup * begin dup size < while 1 over flags + ! over + repeat drop drop ; "
    + ": primes 0 size 2 do i flags + @ 0 = if 1 + i strike then loop ; "
    + ": step dup 2 mod if 3 * 1 + else 2 / then ; "
    + ": collatz 0 swap begin 1 over < while step swap 1 + swap repeat drop ; "
    + ": longest size 1 do i collatz best @ max best ! loop best @ ; "
    + ": fib 1 over < if dup 1 - fib swap 2 - fib + then ; "
    + ": random state @ 75 * 74 + 65537 mod dup state ! ; "
    + ": fill 300 0 do random data i + ! loop ; "
    + ": order dup @ over 1 + @ 2dup < if drop drop drop else rot swap over ! 1 + ! then ; "
    + ": sort 300 1 do 300 i - 0 do data i + order loop loop ; "
    + ": digest 0 300 0 do 31 * data i + @ + 1000003 mod loop ; "
    + "primes . longest . depth fib . fill sort digest .";

const stack = [];
let sp = 0;
const returns = [];
let rp = 0;
const memory = [];
const code = [];
let executed = 0;
let dictionary = null;

function push(x) {
    stack[sp] = x;
    sp = sp + 1;
}

function pop() {
    if (sp === 0) {
        error("stack underflow");
    }
    sp = sp - 1;
    return stack[sp];
}

function tokenize(text) {
    let words = null;
    let word = "";
    for (let i = 0; char_at(text, i) !== undefined; i = i + 1) {
        if (char_at(text, i) === " ") {
            words = word === "" ? words : pair(word, words);
            word = "";
        } else {
            word = word + char_at(text, i);
        }
    }
    return reverse(word === "" ? words : pair(word, words));
}

// Instructions are [operation, argument]; the dictionary maps each name to one.
const PRIMITIVE = 0;
const LITERAL = 1;
const CALL = 2;
const EXIT = 3;
const JUMP = 4;
const JUMP_IF_ZERO = 5;
const DO = 6;
const LOOP = 7;

function define_word(name, operation, argument) {
    dictionary = pair(pair(name, [operation, argument]), dictionary);
}

function meaning(word) {
    for (let d = dictionary; !is_null(d); d = tail(d)) {
        if (head(head(d)) === word) {
            return tail(head(d));
        }
    }
    const first = char_at(word, 0);
    return first >= "0" && first <= "9" ? [LITERAL, parse_int(word, 10)] : error(word, "unknown word");
}

function primitive(name, action) {
    define_word(name, PRIMITIVE, action);
}

function binary(name, f) {
    primitive(name, () => {
        const b = pop();
        push(f(pop(), b));
    });
}

function allot(n) {
    for (let i = 0; i < n; i = i + 1) {
        memory[array_length(memory)] = 0;
    }
}

binary("+", (a, b) => a + b);
binary("-", (a, b) => a - b);
binary("*", (a, b) => a * b);
binary("/", (a, b) => math_floor(a / b));
binary("mod", (a, b) => a % b);
binary("<", (a, b) => a < b ? -1 : 0);
binary("=", (a, b) => a === b ? -1 : 0);
primitive("dup", () => push(stack[sp - 1]));
primitive("over", () => push(stack[sp - 2]));
primitive("drop", pop);
primitive("swap", () => {
    const b = pop();
    const a = pop();
    push(b);
    push(a);
});
primitive("rot", () => {
    const c = pop();
    const b = pop();
    const a = pop();
    push(b);
    push(c);
    push(a);
});
primitive("@", () => push(memory[pop()]));
primitive("!", () => {
    const address = pop();
    memory[address] = pop();
});
primitive("i", () => push(returns[rp - 1]));
primitive("allot", () => allot(pop()));
primitive(".", () => display(pop()));
define_word("size", LITERAL, limit);
define_word("depth", LITERAL, fib_argument);

function run(start) {
    let pc = start;
    while (true) {
        const operation = code[pc][0];
        const argument = code[pc][1];
        pc = pc + 1;
        executed = executed + 1;
        if (operation === PRIMITIVE) {
            argument();
        } else if (operation === LITERAL) {
            push(argument);
        } else if (operation === CALL) {
            returns[rp] = pc;
            rp = rp + 1;
            pc = argument;
        } else if (operation === EXIT) {
            if (rp === 0) {
                break;
            }
            rp = rp - 1;
            pc = returns[rp];
        } else if (operation === JUMP) {
            pc = argument;
        } else if (operation === JUMP_IF_ZERO) {
            if (pop() === 0) {
                pc = argument;
            }
        } else if (operation === DO) {
            const first = pop();
            returns[rp] = pop();
            returns[rp + 1] = first;
            rp = rp + 2;
        } else {
            returns[rp - 1] = returns[rp - 1] + 1;
            if (returns[rp - 1] < returns[rp - 2]) {
                pc = argument;
            } else {
                rp = rp - 2;
            }
        }
    }
}

const here = () => array_length(code);

function emit(instruction) {
    code[here()] = instruction;
    return here() - 1;
}

// Open control structures wait on the data stack, as in a real Forth.
function compile(word) {
    if (word === "if" || word === "while") {
        push(emit([JUMP_IF_ZERO, 0]));
    } else if (word === "else") {
        const branch = pop();
        push(emit([JUMP, 0]));
        code[branch][1] = here();
    } else if (word === "then") {
        code[pop()][1] = here();
    } else if (word === "begin") {
        push(here());
    } else if (word === "repeat") {
        const branch = pop();
        emit([JUMP, pop()]);
        code[branch][1] = here();
    } else if (word === "do") {
        push(emit([DO, 0]) + 1);
    } else if (word === "loop") {
        emit([LOOP, pop()]);
    } else {
        emit(meaning(word));
    }
}

function interpret(text) {
    let compiling = false;
    let words = tokenize(text);
    function next_word() {
        const word = head(words);
        words = tail(words);
        return word;
    }
    while (!is_null(words)) {
        const word = next_word();
        if (word === ":") {
            define_word(next_word(), CALL, here());
            compiling = true;
        } else if (word === ";") {
            emit([EXIT, 0]);
            compiling = false;
        } else if (compiling) {
            compile(word);
        } else if (word === "variable") {
            define_word(next_word(), LITERAL, array_length(memory));
            allot(1);
        } else {
            const start = emit(meaning(word));
            emit([EXIT, 0]);
            run(start);
        }
    }
}

interpret(PROGRAM);
display("instructions executed: " + stringify(executed));
display(sp === 0);
undefined;
