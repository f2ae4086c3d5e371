"""What the measuring scripts share: finding the compiler, timing a command, and recording figures."""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Run:
    output: bytes
    cpu_seconds: float
    wall_seconds: float
    peak_mb: float

    @property
    def seconds(self) -> float:
        """CPU time overstates a program with helper threads, and wall time one on a busy machine."""
        return min(self.cpu_seconds, self.wall_seconds)


def compiler(given: Path | None) -> Path:
    """The given executable, or else a fresh release build of the project."""
    if given:
        return given.absolute()
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=PROJECT, check=True)
    return PROJECT / os.environ.get("CARGO_TARGET_DIR", "target") / "release/unstack"


@functools.cache
def peak_memory() -> Path:
    """A small parent for the commands, whose peaks would otherwise start at this script's."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    subprocess.run(["cc", "-O", PROJECT / "scripts/peak_memory.c", "-o", Path(folder, "peak_memory")], check=True)
    return Path(folder, "peak_memory")


def run(*command: str | Path, environment: dict[str, str] | None = None, input_file: Path | None = None) -> Run:
    """Ends the script if the command fails."""
    parent = peak_memory()
    with (
        open(input_file or os.devnull, "rb") as source,
        tempfile.TemporaryFile() as output,
        tempfile.NamedTemporaryFile("r") as peak,
    ):
        start = time.perf_counter()
        child = subprocess.Popen([parent, peak.name, *command], stdin=source, stdout=output, env=environment)
        _, status, usage = os.wait4(child.pid, 0)
        wall_seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode != 0:
            sys.exit(f"status {child.returncode} from: {' '.join(map(str, command))}")
        output.seek(0)
        return Run(output.read(), usage.ru_utime + usage.ru_stime, wall_seconds, int(peak.read()) / 1024)


def fastest(runs: Iterable[Run]) -> Run:
    return min(runs, key=lambda one: one.seconds)


def replace_figures(script: str, lines: list[str]) -> None:
    """Rewrites the part of docs/benchmarks.md that is marked as this script's."""
    page = PROJECT / "docs/benchmarks.md"
    start, end = f"<!-- scripts/{script} writes from here -->\n", "<!-- to here -->\n"
    before, rest = page.read_text().split(start)
    page.write_text(before + start + "\n" + "\n".join(lines) + "\n\n" + rest[rest.index(end) :])
