"""What a case hands to the runner, and how it is measured."""

import resource
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

# A quick call is repeated for this many CPU seconds, and its median counts.
_REPEAT_SECONDS = 0.3
_MEMORY_POLL_SECONDS = 0.02


def largest_difference(ours: Any, theirs: Any) -> float:
    """The largest absolute difference; NaN unless both have one shape and the same NaNs."""
    ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    if ours.shape != theirs.shape:
        return np.nan
    return float(np.abs(ours - theirs)[~(np.isnan(ours) & np.isnan(theirs))].max())


@dataclass(frozen=True)
class Comparison:
    """Two ways to one result, with their input already made.

    Attributes
    ----------
    ours, peer : callable
        Take no argument and return the result. Quick ones are called several times.
    peer_name : str
    target : float
        The least ratio of the peer's CPU time to ours.
    tolerance : float
        The most that `difference` may return for the two results.
    warm_up : callable, optional
        Run first and not timed, to load compiled kernels.
    peer_scale : float
        The factor on the peer's time, if it runs on only a part of the input.
    private : str
        What `ours` calls, if no public function or command does the work.
    """

    ours: Callable[[], Any]
    peer: Callable[[], Any]
    peer_name: str
    target: float
    tolerance: float = 1e-6
    difference: Callable[[Any, Any], float] = largest_difference
    warm_up: Callable[[], Any] | None = None
    peer_scale: float = 1.0
    private: str = ""


@dataclass(frozen=True)
class Measurement:
    """A call's result, its CPU seconds, and the most resident memory that it added, in MB."""

    result: Any
    seconds: float
    megabytes: float


def measure(call: Callable[[], Any], watch_memory: bool = True) -> Measurement:
    """Run a call once if it is slow, and repeatedly if it is quick. Child processes count."""
    process = psutil.Process()
    resident = [_resident_bytes(process)]
    done = threading.Event()
    watching = [0.0]

    def watch() -> None:
        while watch_memory and not done.wait(_MEMORY_POLL_SECONDS):
            resident.append(_resident_bytes(process))
            watching[0] = time.thread_time()

    watcher = threading.Thread(target=watch)
    watcher.start()
    times: list[float] = []
    try:
        while sum(times) < _REPEAT_SECONDS:
            start = _cpu_seconds() - watching[0]
            result = call()
            times.append(_cpu_seconds() - watching[0] - start)
            # Only the first call is watched, so that the quick ones are timed undisturbed.
            done.set()
            watcher.join()
    finally:
        done.set()
    return Measurement(result, float(np.median(times)), (max(resident) - resident[0]) / 1e6)


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _resident_bytes(process: psutil.Process) -> int:
    total = process.memory_info().rss
    for child in process.children(recursive=True):
        try:
            total += child.memory_info().rss
        except psutil.NoSuchProcess:
            continue
    return total
