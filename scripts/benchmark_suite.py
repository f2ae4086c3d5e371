"""The programs in benches/: finding them, building them, and running them with their output checked."""

import lzma
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from measuring import PROJECT, Run, run
from peers import CLEAN_ENVIRONMENT

BENCHES = PROJECT / "benches"
WHOLE = BENCHES / "whole"
IDIOMS = BENCHES / "idioms"
KERNELS = {"svml": "*.svm", "fvm": "*.fyc", "fovium": "*.img", "rvm": "*.rvm", "taro": "*.taro"}
WHOLE_PROGRAMS = KERNELS | {"svml": "*.js"}


@dataclass(frozen=True)
class Benchmark:
    program: Path

    @property
    def name(self) -> str:
        """As `fvm/fib` or `whole/svml/chess`."""
        return str(self.program.relative_to(BENCHES).with_suffix(""))

    @property
    def vm(self) -> str:
        return "svml" if self.program.parent == IDIOMS else self.program.parent.name

    @property
    def is_whole(self) -> bool:
        """A whole program, as opposed to a kernel or an idiom."""
        return self.program.is_relative_to(WHOLE)

    @property
    def is_kernel(self) -> bool:
        return self.program.parent == BENCHES / self.vm

    def beside(self, suffix: str) -> Path | None:
        path = self.program.with_suffix(suffix)
        return path if path.exists() else None

    def expected_output(self) -> bytes:
        packed = self.beside(".out.xz")
        return lzma.decompress(packed.read_bytes()) if packed else self.program.with_suffix(".out").read_bytes()

    def build(self, unstack: Path, executable: Path, *flags: str) -> Run:
        return run(unstack, "build", self.program, "-o", executable, *flags)

    def checked_run(self, *command: str | Path) -> Run:
        """Runs a command on the benchmark's input. Ends the script if the output is wrong."""
        done = run(*command, environment=CLEAN_ENVIRONMENT, input_file=self.beside(".in"))
        if done.output != self.expected_output():
            sys.exit(f"{self.name}: wrong output from: {' '.join(map(str, command))}")
        return done


def find(texts: Sequence[str] = ()) -> list[Benchmark]:
    """The whole programs and then the kernels; if there are `texts`, only those with one in their name.

    Idioms come last, and only a text that starts with `idioms` finds them.
    """
    found = [
        Benchmark(path)
        for folder, patterns in [(WHOLE, WHOLE_PROGRAMS), (BENCHES, KERNELS)]
        for vm, pattern in patterns.items()
        for path in sorted((folder / vm).glob(pattern))
    ]
    chosen = [benchmark for benchmark in found if any(text in benchmark.name for text in texts or [""])]
    idioms = map(Benchmark, sorted(IDIOMS.glob("*.js")))
    named = tuple(text for text in texts if text.startswith(IDIOMS.name))
    return chosen + [idiom for idiom in idioms if idiom.name.startswith(named)]
