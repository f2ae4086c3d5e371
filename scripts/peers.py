"""The compilers and engines that unstack is measured against."""

import shutil
from pathlib import Path

from measuring import PROJECT

C_PEERS = {"gcc": ["-O2"], "clang": ["-O3"]}
JAVASCRIPT_PEERS = {"node": ["--stack-size=7000"], "bun": []}
# Variables that name files for an engine to read at its start would count against it.
CLEAN_ENVIRONMENT = {"DO_NOT_TRACK": "1"}

Commands = dict[str, list[str | Path]]


def installed(peers: dict[str, list[str]]) -> dict[str, list[str]]:
    """The commands of those that are on the PATH."""
    return {name: [path, *flags] for name, flags in peers.items() if (path := shutil.which(name))}


def javascript_commands(sources: list[Path], twin: Path) -> Commands:
    """Writes the prelude and then the sources to `twin`, and gives the commands that run it."""
    twin.write_text("\n".join(source.read_text() for source in [PROJECT / "benches/svml/prelude.js", *sources]))
    return {name: [*command, twin] for name, command in installed(JAVASCRIPT_PEERS).items()}
