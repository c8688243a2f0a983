"""Test-retest reliability of resting-state MEG measures.

The names below are the whole public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from megrel_bids.errors import MegrelError
from megrel_bids.version import __version__

if TYPE_CHECKING:
    from megrel_bids.cli.keywords import run
    from megrel_bids.features.connectivity.maths.coupling import connectivity
    from megrel_bids.features.graphs.maths.global_measures import graph_measures
    from megrel_bids.features.graphs.maths.thresholds import threshold
    from megrel_bids.reliability.maths.intraclass import icc
    from megrel_bids.workflows.feature_table import read_features

__all__ = [
    "MegrelError",
    "__version__",
    "connectivity",
    "graph_measures",
    "icc",
    "read_features",
    "run",
    "threshold",
]

# Imported on first use, so that the command starts quickly.
_HOMES = {
    "run": "cli.keywords",
    "connectivity": "features.connectivity.maths.coupling",
    "graph_measures": "features.graphs.maths.global_measures",
    "threshold": "features.graphs.maths.thresholds",
    "read_features": "workflows.feature_table",
    "icc": "reliability.maths.intraclass",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
