"""The forms in which a feature describes itself to the registry.

The command's help reads the registry, so an entry names its heavy code through `later`, or
has it `compiled` at its first use.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, TypeVar

Function = Callable[..., Any]
T = TypeVar("T")


class _LazyNumPy:
    def __getattr__(self, name: str) -> Any:
        value = getattr(import_module("numpy"), name)
        setattr(self, name, value)
        return value


if TYPE_CHECKING:
    import numpy as np
else:
    np = _LazyNumPy()
"""NumPy for a module of entries. It loads at its first use, so `compiled` loops cannot use it."""


def later(package: str, name: str, **fixed: Any) -> Function:
    """The function ``module:function`` of `package`, imported when it is first called."""
    module, _, function = name.partition(":")
    return partial(_call, f"{package}.{module}", function, **fixed)


def _call(module: str, function: str, /, *arguments: Any, **keywords: Any) -> Any:
    return getattr(import_module(module), function)(*arguments, **keywords)


def compiled(kernel: Function) -> Function:
    """A loop over arrays, which Numba compiles when it is first called. It may reorder sums."""

    @cache
    def built() -> Function:
        return import_module("numba").njit(cache=True, fastmath={"reassoc", "contract"})(kernel)

    return lambda *arguments: built()(*arguments)


def defined_in(namespace: Mapping[str, object], form: type[T]) -> tuple[T, ...]:
    """A module's entries of one form, in the order in which they are written."""
    return tuple(value for value in namespace.values() if isinstance(value, form))


class Floor(StrEnum):
    """What is measured in place of the recording, to show the ICC when there is nothing to find."""

    EMPTY_ROOM = "empty room"
    SCRAMBLED = "scrambled"
    NONE = "none"


@dataclass(frozen=True, kw_only=True)
class Metric:
    """A measure of connectivity.

    Attributes
    ----------
    name, label, description : str
        As in options and file names, as on the pages, and in full.
    of : str
        What it is taken of, and so what `compute` gets. For ``phases``: analytic seeds and targets
        (nodes, samples), and the epochs (n, 2). For ``envelopes``: seeds, targets and an
        `EnvelopeRecipe`; these get a second floor, which keeps bursts. For ``spectra``: seeds and
        targets (bins, nodes, segments). For ``weights``: the regions' filters (nodes, sensors).
    compute : callable
        Returns an array (seeds, targets). For a matrix, the two directions are averaged.
    bounds : tuple of float
        Its least and greatest value, for rounding errors and colour scales to keep to.
    method : str
        Its sentence in the methods text. ``[@key]`` cites ``reports/references.bib``.
    shortcut : callable or None
        A faster way to all pairs at once. It gets the nodes, a factor that brings each to a size
        near 1, and the further arguments, and returns None where it does not apply.
    gloss : str
        A few words under its label, where the description is too long.
    most_nodes : int
        Above 0 for a metric of a whole set, in which each link depends on all nodes. It is taken
        between the regions of an atlas of at most this size, and neither at sensors nor from seeds.
        Its `compute` gets the nodes once, at their own relative sizes, and last the `Notes`, or
        None outside a run. It returns an array (nodes, nodes).
    sidecar : mapping
        Its own constants, for the sidecars of its results.
    is_predictable : bool
        Whether the study ``designs`` has shown that its ICC at other lengths follows from halves.
    """

    name: str
    label: str
    description: str
    of: Literal["phases", "envelopes", "spectra", "weights"]
    compute: Function
    bounds: tuple[float, float]
    method: str
    floor: Floor = Floor.SCRAMBLED
    shortcut: Function | None = None
    gloss: str = ""
    most_nodes: int = 0
    sidecar: Mapping[str, object] = field(default_factory=dict, compare=False)
    is_predictable: bool = False


@dataclass(frozen=True)
class Measure:
    """A value of the ``measure`` column of a table.

    Attributes
    ----------
    units, source_units : str
        For sidecars; the second where they differ in source space.
    axis_unit : str
        For figures. It does not hold for `source_units`.
    is_additive : bool
        Whether it is a power, to which the room's adds. It then also gets a logarithm and
        geometric means. Where a place has several, the pages lead with the last.
    over : str
        What it is a ratio to. Recordings that differ in that never meet in one ICC.
    needs : str
        What a sound recording may lack, such as ``peak``. The value is then missing, and the
        share of those goes with every ICC.
    is_predictable : bool
        As for a `Metric`.
    """

    name: str
    description: str
    units: str = "dimensionless"
    source_units: str = ""
    axis_unit: str = ""
    label: str = ""
    is_additive: bool = False
    over: Literal["", "noise", "bands"] = ""
    needs: str = ""
    is_predictable: bool = False

    @property
    def called(self) -> str:
        return self.label or self.name.replace("_", " ")

    @property
    def logarithm(self) -> "Measure":
        description = f"The natural logarithm of `{self.name}`, taken at the group level"
        return Measure(
            f"log_{self.name}",
            description,
            label=f"log {self.called}",
            over=self.over,
            is_predictable=self.is_predictable,
        )


@dataclass(frozen=True)
class Table:
    """A kind of table that ends in ``value``. Every row of it gets every statistic.

    Attributes
    ----------
    keys : tuple of str
        The columns that another tool's table must have; with none, any will do.
    on_first_screen : str
        When its measures are in the group page's answer. ``alone``: if nothing else is there.
    is_correlated : bool
        Whether its rows also get Pearson's r between repeats.
    noise_shares : callable or None
        For measures to which the room's does not simply add. It takes a `Study` and a `Stack`,
        and returns the room's share in each measure, by name.
    is_tested_apart : bool
        Whether its covariates' false discovery rate is controlled by itself, so that switching it
        on moves no other q.
    """

    suffix: str
    measures: tuple[Measure, ...]
    keys: tuple[str, ...] = ()
    on_first_screen: Literal["always", "above the floor", "alone"] = "always"
    is_correlated: bool = False
    noise_shares: Function | None = None
    is_tested_apart: bool = False


@dataclass(frozen=True)
class GroupAnalysis:
    """A name for ``reliability.analyses``, and a function that takes a `Study`.

    Attributes
    ----------
    on_scrambled : bool
        Whether it runs again on the scrambled recordings, to show what chance gives.
    makes_features : bool
        Whether it adds features to the cohort, and so runs before all that read them.
    shortfall : callable or None
        For one that is an answer by itself, with no repeats: says what a `Study` lacks for it.
    """

    name: str
    description: str
    run: Function
    needs_repeats: bool = True
    on_scrambled: bool = False
    by_default: bool = True
    makes_features: bool = False
    shortfall: Function | None = None


@dataclass(frozen=True, kw_only=True)
class Feature:
    """All that one kind of measure adds.

    Attributes
    ----------
    steps : tuple of callable
        Each takes an `Analysis` of a recording or of its `floor`, and does nothing unless the
        settings ask for it.
    checks : tuple of callable
        Each takes the `Settings`, the participants and `Notes` before the participant level writes
        anything, and raises if what is asked for cannot be done.
    attachments : tuple of str
        The endings of its other results that its analyses read, such as ``windows.npz``.
    answers, sections : tuple of callable
        Of the group page, at its top and further down. Each takes a `Condition`.
    own_sections : tuple of callable
        Of a participant's page. Each takes a `Participant`.
    """

    floor: Floor
    steps: tuple[Function, ...]
    checks: tuple[Function, ...] = ()
    metrics: tuple[Metric, ...] = ()
    tables: tuple[Table, ...] = ()
    attachments: tuple[str, ...] = ()
    analyses: tuple[GroupAnalysis, ...] = ()
    answers: tuple[Function, ...] = ()
    sections: tuple[Function, ...] = ()
    own_sections: tuple[Function, ...] = ()
