"""How long the command takes to answer."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.bounds import Figure
from benchmarks.commands import python


def figures(folder: Path) -> Iterator[Figure]:
    for option in ("--help", "--version"):
        cost = python("-m", "megrel_bids", option)
        yield Figure(f"{option}, CPU s", cost.cpu)
        yield Figure(f"{option}, s on the clock", cost.wall, at_most=0.5)
