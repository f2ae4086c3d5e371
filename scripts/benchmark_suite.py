"""The programs in benches/: finding them, building them, and running them with their output checked."""

import lzma
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from measuring import PROJECT, Run, run

BENCHES = PROJECT / "benches"
WHOLE = BENCHES / "whole"
KERNELS = {"svml": "*.svm", "fvm": "*.fyc", "fovium": "*.img", "rvm": "*.rvm", "taro": "*.taro"}
WHOLE_PROGRAMS = KERNELS | {"svml": "*.js"}
# Variables that name files for an engine to read at its start would count against it.
CLEAN_ENVIRONMENT = {"DO_NOT_TRACK": "1"}


@dataclass(frozen=True)
class Benchmark:
    program: Path

    @property
    def name(self) -> str:
        """As `fvm/fib` or `whole/svml/chess`."""
        return str(self.program.relative_to(BENCHES).with_suffix(""))

    @property
    def vm(self) -> str:
        return self.program.parent.name

    @property
    def is_whole(self) -> bool:
        """A whole program, as opposed to a kernel."""
        return self.program.is_relative_to(WHOLE)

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
    """The whole programs and then the kernels; if there are `texts`, only those with one in their name."""
    found = [
        Benchmark(path)
        for folder, patterns in [(WHOLE, WHOLE_PROGRAMS), (BENCHES, KERNELS)]
        for vm, pattern in patterns.items()
        for path in sorted((folder / vm).glob(pattern))
    ]
    return [benchmark for benchmark in found if any(text in benchmark.name for text in texts or [""])]
