"""Whole commands on simulated datasets, each in a process of its own."""

import os
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.earlier import THIS_TREE
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import CohortDesign

# Linux counts the peak in kilobytes, macOS in bytes.
_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Cost:
    """Seconds of CPU and on the clock, and the largest process's peak memory in GB."""

    cpu: float
    wall: float
    gigabytes: float


def environment(tree: Path) -> dict[str, str]:
    """In it, Python imports the megrel of this folder, wherever it is started."""
    paths = filter(None, (str(tree), os.environ.get("PYTHONPATH")))
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONSAFEPATH": "1"}


def python(*words: object, quiet: bool = True, tree: Path = THIS_TREE) -> Cost:
    """Run Python with these arguments. Imports count, as they do for a user."""
    command = [sys.executable, *map(str, words)]
    start = time.perf_counter()
    output = subprocess.DEVNULL if quiet else None
    streams = {"stdout": output, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment(tree), **streams) as process:
        assert process.stderr
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed:\n{messages}")
    wall = time.perf_counter() - start
    return Cost(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss * _MAXRSS_BYTES / 1e9)


def participant_level(
    bids_dir: Path, output_dir: Path, *options: object, nprocs: int = 1, tree: Path = THIS_TREE
) -> Cost:
    shared = ("--nprocs", nprocs, "--skip-bids-validation")
    return python(
        "-m", "megrel_bids", bids_dir, output_dir, "participant", *shared, *options, tree=tree
    )


def simulated(folder: Path, design: CohortDesign) -> Path:
    """Simulate in another process: a command's peak memory starts from its parent's."""
    with ProcessPoolExecutor(1) as pool:
        pool.submit(simulate_cohort, folder, design).result()
    return folder


def compile_kernels(
    folder: Path, *options: object, sfreq: float = CohortDesign.sfreq, tree: Path = THIS_TREE
) -> None:
    """Run a short recording, so that a first run's compiling is not timed."""
    design = CohortDesign(1, 1, seconds=30, sfreq=sfreq, empty_room_seconds=24)
    bids = simulated(folder / "short", design)
    participant_level(bids, folder / "warm", "--overwrite", *options, tree=tree)
