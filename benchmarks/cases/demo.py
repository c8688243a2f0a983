"""`megrel-demo` with its defaults on two idle cores, against an earlier commit's."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from benchmarks.bounds import Figure
from benchmarks.commands import Cost, python
from benchmarks.earlier import THIS_TREE, earlier_tree
from megrel_bids.simulation.demo_cohort import REDRAWN_LINKS, STABLE_LINKS
from megrel_bids.simulation.planted import Planted

REVISION = "b970fbd"
_COMMAND = "import sys; from megrel_bids.cli.demo import main; sys.exit(main())"
_SMALLEST = ("--participants", 3, "--seconds", 12)


def figures(folder: Path) -> Iterator[Figure]:
    name, earlier = earlier_tree(REVISION, folder)
    demo = folder / "demo"
    # Each tree's smallest demo compiles its kernels and modules, into caches that start empty.
    fresh = {
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
        "PYTHONPYCACHEPREFIX": str(folder / "modules"),
        "PYTHONDONTWRITEBYTECODE": "",
        "LOKY_MAX_CPU_COUNT": "2",
    }
    with patch.dict(os.environ, fresh):
        _run(demo, earlier, *_SMALLEST)
        theirs = _run(demo, earlier)
        their_gigabytes = _gigabytes(demo)
        first, second = (_run(demo, THIS_TREE, *_SMALLEST) for _ in range(2))
        ours = _run(demo, THIS_TREE)
    yield Figure(f"At {name}, s on the clock", theirs.wall)
    yield Figure("Now, s on the clock", ours.wall)
    yield Figure("Ratio", ours.wall / theirs.wall, at_most=0.5)
    yield Figure("A first run's compiling adds, s on the clock", first.wall - second.wall)
    yield Figure(f"At {name}, GB left on disk", their_gigabytes)
    yield Figure("Now, GB left on disk", _gigabytes(demo), at_most=1)
    page = (demo / "derivatives" / "group.html").read_text(encoding="utf-8")
    words = page.partition('<div class="words">')[2].partition('<div class="beside">')[0]
    phase, envelope = (_is_named(link, words) for link in STABLE_LINKS)
    redrawn = sum(_is_named(link, words) for link in REDRAWN_LINKS)
    yield Figure("The first screen names the stable phase link", phase, at_least=1)
    yield Figure("It names the stable envelope link", envelope)
    yield Figure("Redrawn links that it names", redrawn, at_most=0)


def _run(demo: Path, tree: Path, *options: object) -> Cost:
    shutil.rmtree(demo, ignore_errors=True)
    return python("-c", _COMMAND, demo, *options, tree=tree)


def _gigabytes(folder: Path) -> float:
    return sum(path.stat().st_blocks for path in folder.rglob("*")) * 512 / 1e9


def _is_named(link: Planted, words: str) -> bool:
    first, second = link.places
    return f"{first} to {second}" in words or f"{second} to {first}" in words
