"""Run a case several times, and print the median and range of its figures."""

import importlib
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from types import ModuleType

import numpy as np

from benchmarks import cases
from benchmarks.bounds import Figure
from benchmarks.comparison import Comparison, Measurement, measure

_USUAL_RUNS = 5
_PATIENCE_SECONDS = 120


def run_case(name: str, runs: int | None) -> bool:
    """Print a case's figures. Return whether the results agree and the targets are met."""
    module = importlib.import_module(f"{cases.__name__}.{name}")
    print(f"{name}: {module.__doc__.strip()}", flush=True)
    if hasattr(module, "prepare"):
        return _compare(module.prepare(), runs)
    return _check_bounds(module, runs)


def _wants_more(seconds: Sequence[float], runs: int | None) -> bool:
    if runs:
        return len(seconds) < runs
    return len(seconds) < _USUAL_RUNS and sum(seconds) < _PATIENCE_SECONDS


def _spread(values: Sequence[float]) -> str:
    if len(values) == 1:
        return "one run"
    return f"{min(values):.4g} to {max(values):.4g} in {len(values)} runs"


def _check_bounds(module: ModuleType, runs: int | None) -> bool:
    found: dict[str, list[Figure]] = {}
    seconds: list[float] = []
    met = True
    try:
        while _wants_more(seconds, runs):
            start = time.perf_counter()
            with TemporaryDirectory() as folder:
                for figure in module.figures(Path(folder)):
                    found.setdefault(figure.label, []).append(figure)
            seconds.append(time.perf_counter() - start)
    finally:
        # What a long case measured before it failed is still worth having.
        for figures in found.values():
            values = [each.value for each in figures]
            typical = _typical(figures)
            print(f"  {typical}; {_spread(values)}", flush=True)
            met &= typical.met
    return met


def _typical(figures: Sequence[Figure]) -> Figure:
    """The median; but one run is enough to fail a figure that must be 0."""
    if figures[0].at_most == 0 and (missed := [each for each in figures if not each.met]):
        return missed[0]
    return replace(figures[0], value=float(np.median([each.value for each in figures])))


def _compare(comparison: Comparison, runs: int | None) -> bool:
    if comparison.private:
        print(f"  No public function does this work, so {comparison.private} is timed.")
    if comparison.peer_scale != 1:
        print(f"  The peer does 1/{comparison.peer_scale:.4g} of it, and its time is scaled up.")
    if comparison.warm_up:
        comparison.warm_up()
    ours, peer = _take_turns(comparison, runs)
    our_seconds = [each.seconds for each in ours]
    peer_seconds = [each.seconds * comparison.peer_scale for each in peer]
    for label, seconds, megabytes in (
        ("megrel", our_seconds, ours[0].megabytes),
        (comparison.peer_name, peer_seconds, peer[0].megabytes),
    ):
        print(
            f"  {label:<20}{median(seconds):>10.4g} CPU s; {_spread(seconds)}; "
            f"{megabytes:.0f} MB more at the peak"
        )
    ratio = median(peer_seconds) / median(our_seconds)
    low, high = min(peer_seconds) / max(our_seconds), max(peer_seconds) / min(our_seconds)
    fast = ratio >= comparison.target
    print(
        f"  ratio {ratio:.4g} (target {comparison.target:g}: {'met' if fast else 'MISSED'})"
        + (f"; {low:.4g} to {high:.4g} between any two runs" if low < high else ""),
        flush=True,
    )
    difference = comparison.difference(ours[0].result, peer[0].result)
    agree = difference <= comparison.tolerance
    verdict = f"at most {comparison.tolerance:g}: {'agree' if agree else 'DISAGREE'}"
    print(f"  difference {difference:.1e} ({verdict})", flush=True)
    return fast and agree


def _take_turns(comparison: Comparison, runs: int | None) -> list[list[Measurement]]:
    """By turns, so that a machine's changing load meets both sides."""
    sides: list[list[Measurement]] = [[], []]
    for _ in range(runs or _USUAL_RUNS):
        for call, done in zip((comparison.ours, comparison.peer), sides, strict=True):
            if _wants_more([each.seconds for each in done], runs):
                done.append(measure(call, watch_memory=not done))
    return sides
