"""Assembly text of any size for each VM, in two shapes: many functions, or many branches in one.

Each program starts with a loop, so that the compiler cannot know the value that the rest works on.
"""

from collections.abc import Callable
from dataclasses import dataclass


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
