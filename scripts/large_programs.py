"""Assembly text of any size: for each VM many functions and many branches, and shapes that strain one analysis.

Most programs start with a loop, so that the compiler cannot know the value that the rest works on.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import large_source


@dataclass(frozen=True)
class Syntax:
    extension: str
    start: str
    """Leaves a value that `step` and the functions change."""
    step: Callable[[int], str]
    """One branch on the value, with some arithmetic in one arm."""
    call: Callable[[int], str]
    function: Callable[[int, str], str]
    end: str
    """Prints the value and stops."""
    large: int = 20_000


def text(*parts: str) -> str:
    return "\n".join(parts).replace(" | ", "\n") + "\n"


def many_branches(syntax: Syntax, count: int) -> str:
    return text(syntax.start, *map(syntax.step, range(count)), syntax.end)


def many_functions(syntax: Syntax, count: int) -> str:
    functions = (syntax.function(n, syntax.step(n)) for n in range(count))
    return text(syntax.start, *map(syntax.call, range(count)), syntax.end, *functions)


SYNTAXES: dict[str, Syntax] = {
    "fvm": Syntax(
        extension="fvmasm",
        start="# vm: fvm | push_u8 0 | warm: | push_u8 7 | binary_add | duplicate | push_u16 1000 | binary_modulo"
        " | push_u32 warm | jump_not_zero",
        step=lambda n: f"duplicate | push_u8 {n % 5 + 2} | binary_modulo | push_u32 skip{n} | jump_zero"
        f" | push_u32 {n + 1} | binary_add | push_u32 1000003 | binary_modulo | skip{n}:",
        call=lambda n: f"push_u32 f{n} | push_u8 1 | call",
        function=lambda n, body: f"f{n}: | {body} | return",
        end="push_u8 26 | binary_modulo | push_u8 65 | binary_add | put_chr | push_u8 0 | halt",
    ),
    "svml": Syntax(
        extension="svms",
        start="# vm: svml | .function main env 1 | lgc.i 0 | stl.g 0 | warm: | ldl.g 0 | lgc.i 7 | add.g | stl.g 0"
        " | ldl.g 0 | lgc.i 1000 | mod.g | lgc.i 0 | eq.g | br.f warm",
        step=lambda n: f"ldl.g 0 | lgc.i {n % 5 + 2} | mod.g | lgc.i 0 | eq.g | br.t skip{n}"
        f" | ldl.g 0 | lgc.i {n + 1} | add.g | lgc.i 1000003 | mod.g | stl.g 0 | skip{n}:",
        call=lambda n: f"new.c f{n} | ldl.g 0 | call 1 | stl.g 0",
        function=lambda n, body: f".function f{n} args 1 | {body} | ldl.g 0 | ret.g",
        end="ldl.g 0 | ret.g",
    ),
    "fovium": Syntax(
        extension="fovasm",
        start="# vm: fovium | branch main | main: | lit 0 | warm: | lit 7 + dup lit 1023 and | 0= 0branch warm",
        step=lambda n: f"dup lit {1 << n % 5} and 0= | ?branch skip{n} | lit {n + 1} + | skip{n}:",
        call=lambda n: f"call f{n}",
        function=lambda n, body: f"f{n}: | {body} | ;",
        end="lit 15 and lit 65 + | lit 16 syscall | lit 0 lit 0 syscall",
    ),
    "rvm": Syntax(
        extension="rvm",
        start="pushn 0 | warm: | pushn 7 | add | jnz warm | inc",
        step=lambda n: f"jz skip{n} | pushn {n % 250 + 1} | add | skip{n}:",
        call=lambda n: f"call f{n}",
        function=lambda n, body: f"f{n}: | {body} | ret",
        end="hlt",
        # Its addresses have 16 bits.
        large=6_000,
    ),
    "taro": Syntax(
        extension="taro",
        start="pushi 0 | setl 0 | .warm: | getl 0 | pushi 7 | addi | setl 0 | getl 0 | pushi 1000 | cmp | jlt .warm"
        " | getl 0",
        step=lambda n: f"setl 0 | getl 0 | getl 0 | pushi {n * 7919 % 100_000} | cmp | jlt .skip{n}"
        f" | pushi {n % 7 + 2} | div | .skip{n}: | pushi {n + 1} | addi",
        call=lambda n: f"call f{n}",
        function=lambda n, body: f"func f{n}() | local $x: int = 0"
        f" | {body.replace('setl 0', 'popi $x').replace('getl 0', 'pushi $x')} | end",
        end="nop",
    ),
}


def chain_of_calls(count: int) -> str:
    """Each function is tiny, so it invites inlining into the next."""
    taro = SYNTAXES["taro"]
    functions = (f"func f{n}() | {f'call f{n - 1}' if n else 'nop'} | pushi {n} | addi | end" for n in range(count))
    return text(taro.start, taro.call(count - 1), *functions)


def doubling_calls(count: int) -> str:
    """Each function calls the one before it twice, and all of them come to nothing."""
    svml = SYNTAXES["svml"]
    twice = "new.c f{0} | new.c f{0} | ldl.g 0 | call 1 | call 1 | stl.g 0"
    functions = (svml.function(n, twice.format(n - 1) if n else "nop") for n in range(count))
    never = "ldl.g 0 | lgc.i 0 | gt.g | br.t done"
    return text(svml.start, never, svml.call(count - 1), "done:", svml.end, *functions)


def nested_lists(count: int) -> str:
    """Every item stays live while the later ones are allocated."""
    items = (f"lgc.i {n} | ldl.g 0 | call.p list, 2" for n in range(count))
    return text(SYNTAXES["svml"].start, *items, "lgc.n", *["call.p pair, 2"] * count, "call.p length, 1 | ret.g")


def many_loops(count: int) -> str:
    """One function in which each loop has a counter of its own."""
    counters = (f"local $i{n}: int = 0" for n in range(count))
    loops = (
        f".loop{n}: | pushi $x | pushi $i{n} | addi | pushi 3 | div | popi $x"
        f" | pushi $i{n} | pushi 1 | addi | popi $i{n} | if $i{n} lt $x .loop{n}"
        for n in range(count)
    )
    return text(SYNTAXES["taro"].start, "call f | func f() | local $x: int = 0", *counters, "popi $x", *loops, "pushi $x | end")


def irreducible_ladder(count: int) -> str:
    """Each rung can jump back to the one before it, and the ladder can be entered at either end."""
    rungs = (
        f".rung{n}: | pushi $x | pushi 7 | addi | popi $x | if $x gt 1000000 .out | if $x eq {3 * n} .rung{max(n - 1, 0)}"
        for n in range(count)
    )
    start = f"call f | func f() | local $x: int = 0 | popi $x | if $x gt 5000 .rung{count - 1}"
    return text(SYNTAXES["taro"].start, start, *rungs, ".out: | pushi $x | end")


def calls_that_leave_a_result(count: int) -> str:
    """The stack is one deeper at each call."""
    return text("func f() | pushi 1 | end", *["call $f()"] * count)


def table_of_small_numbers(count: int) -> str:
    """Each word of the data could be the address of code."""
    numbers = random.Random(1)
    words = (f".word {numbers.randrange(1000)}" for _ in range(count))
    return text("# vm: fovium | branch main | main: | lit table @ drop | lit 0 lit 0 syscall | table:", *words)


def flags_to_thread(count: int) -> str:
    """Each rule sets a flag that its next branch tests, and can leave into a chain of exits."""
    variables = (f"local ${name}: int = 0" for name in "zhtu")
    rules = (
        f"set $t 0 | if $z lt {n + 5} .a{n} | set $t 1 | .a{n}: | pushi $h | pushi {n} | addi | popi $u"
        f" | if $t eq 0 .b{n} | pushi $h | pushi $u | div | popi $h | .b{n}: | if $u eq $z .e{n}"
        for n in range(count)
    )
    exits = (f".e{n}: | pushi $h | pushi 3 | mul | popi $h" for n in reversed(range(count)))
    unknown_zero = (
        "func z() | local $i: int = 0 | .a: | pushi $i | pushi 1 | addi | popi $i | pushi $i | pushi $i | mul"
        " | pushi 1369 | cmp | jne .a | pushi $i | pushi 37 | subi | end"
    )
    return text("func f()", *variables, "popi $z | set $h 5", *rules, *exits, "pushi $h | end", unknown_zero, "call $z() | call $f()")


@dataclass(frozen=True)
class Shape:
    vm: str
    name: str
    """What a program has `count` of."""
    write: Callable[[int], str]
    large: int
    is_source: bool = False
    most_mb: float = math.inf
    """The memory that the larger build may take."""

    @property
    def extension(self) -> str:
        return "js" if self.is_source else SYNTAXES[self.vm].extension


SHAPES: list[Shape] = [
    *(
        Shape(vm, name, partial(write, syntax), syntax.large)
        for vm, syntax in SYNTAXES.items()
        for name, write in [("functions", many_functions), ("branches", many_branches)]
    ),
    Shape("svml", "doubling calls", doubling_calls, 15_000),
    Shape("svml", "nested lists", nested_lists, 1_500),
    Shape("taro", "chained calls", chain_of_calls, 15_000),
    Shape("taro", "loops", many_loops, 10_000),
    Shape("taro", "irreducible rungs", irreducible_ladder, 10_000),
    Shape("taro", "calls that leave a result", calls_that_leave_a_result, 16_000, most_mb=500),
    Shape("taro", "flags to thread", flags_to_thread, 4_000, most_mb=500),
    Shape("fovium", "words of small numbers", table_of_small_numbers, 80_000, most_mb=500),
    *(
        Shape("svml", name, write, large, is_source=True, most_mb=500)
        for name, write, large in [
            ("rules in a loop", large_source.rules_in_a_loop, 1_600),
            ("variables and ifs", large_source.variables_and_ifs, 1_600),
            ("variables in a shift register", large_source.shift_register, 6_400),
            ("frames over garbage", large_source.garbage_under_a_deep_stack, 2_000_000),
            ("keys in Fibonacci steps", large_source.keys_in_fibonacci_steps, 56_000),
        ]
    ),
]
