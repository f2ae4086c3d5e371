"""Source programs of any size, each of which strains one part of the compiler or the runtime."""

from collections.abc import Callable

UNKNOWN_ZERO = "let z = 1; while (z * z !== 1369) { z = z + 1; } z = z - 37;\n"


def lines(count: int, line: Callable[[int], str]) -> str:
    return "".join(line(n) + "\n" for n in range(count))


def rules_in_a_loop(count: int) -> str:
    """Each rule has a loop-invariant product, which stays live through the whole loop if it is hoisted."""
    rules = lines(
        count,
        lambda n: f"const c{n} = a > {n} && b < {n} + i; if (c{n}) {{ a = a + 1; }} if (a === b * {n + 2} && !c{n}) {{ break; }}",
    )
    return f"{UNKNOWN_ZERO}function f(a, b) {{ for (let i = 0; i < 10 + z; i = i + 1) {{\n{rules}}} return a; }}\nf(z + 1, z + 7);"


def variables_and_ifs(count: int) -> str:
    """Every variable is live at every join."""
    variables = lines(count, lambda n: f"let v{n} = {n};")
    body = lines(count, lambda n: f"if (v{n} % 3 === i % 3) {{ v{(n + 1) % count} = v{n} + i; }}")
    total = " + ".join(f"v{n}" for n in range(count))
    return f"function f(c) {{\n{variables}for (let i = 0; i < c; i = i + 1) {{\n{body}}}\nreturn {total}; }}\nf(10);"


def shift_register(count: int) -> str:
    """A fraction reaches one more variable in each iteration, and so in each sweep of a naive fixpoint."""
    variables, body = lines(count, lambda n: f"let v{n} = 0;"), lines(count - 1, lambda n: f"v{n} = v{n + 1};")
    return f"{variables}for (let i = 0; i < 10; i = i + 1) {{\n{body}v{count - 1} = v0 + i + 0.5; }}\nv0;"


def garbage_under_a_deep_stack(count: int) -> str:
    """Large arrays bring on full collections, each of which has the whole stack for roots."""
    return f"""function scratch(n) {{ const a = []; for (let i = 0; i < 40000; i = i + 1) {{ a[i] = i + n; }} return a[n % 40000]; }}
function down(n) {{ return n === 0 ? 0 : ((n % 500 === 0 ? scratch(n) : 1) + down(n - 1)) % 1000003; }}
down({count});"""


def keys_in_fibonacci_steps(count: int) -> str:
    """Multiples of a Fibonacci number collide under a hash that multiplies by the golden ratio."""
    return f"""const a = []; let sum = 0;
for (let i = 0; i < {count}; i = i + 1) {{ a[i * 75025] = i; }}
for (let i = 0; i < {count}; i = i + 1) {{ sum = sum + a[i * 75025]; }}
sum;"""
