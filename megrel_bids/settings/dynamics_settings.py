"""Settings of the surrogate test and of graphs in sliding windows."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from megrel_bids.settings.measure_settings import Distinct
from megrel_bids.settings.section import Section

Cycles = Annotated[float, Field(ge=1, le=1000)]
StepCycles = Annotated[float, Field(ge=0.01, le=1000)]
MetricAndBand = Annotated[str, StringConstraints(pattern=r"^([a-z]+-)?[A-Za-z][A-Za-z0-9]{0,31}$")]


class SurrogatesSection(Section):
    """The test of each `iplv` and `lcaec` link against signals whose halves are swapped."""

    enabled: bool = False
    """Take graph measures and windowed graphs of only the links that pass."""

    count: int = Field(default=1000, ge=19, le=100_000)
    """Surrogates of each link."""

    cut_seconds: float = Field(default=10.0, ge=1, le=3600)
    """A cut lies within this time of the middle, and within an eighth of the clean time."""

    p_value: Literal["proportion", "plus_one"] = "proportion"
    """With b of n surrogates as large as the link: b/n, or (b + 1)/(n + 1), which is never 0."""

    fdr: float = Field(default=0.01, gt=0, lt=1)
    """The false discovery rate within each graph."""

    uncoupled_windows: int = Field(default=200, ge=1, le=1_000_000)
    """How many windows of uncoupled data give the share of links that pass by chance."""


class WindowsSection(Section):
    """Graphs of `iplv` and `lcaec` in sliding windows, from which the group level learns states."""

    enabled: bool = False
    """Store each window's graph and the eigenvalues of its Laplacian."""

    cycles: Cycles = 10.0
    """A window's length, in cycles of the band's centre."""

    step_cycles: StepCycles = 2.0
    """How far it moves."""

    min_step_seconds: float = Field(default=0.14, ge=0, le=60)
    """It moves at least this far, except in `per_band` and in the search."""

    per_band: dict[MetricAndBand, tuple[Cycles, StepCycles]] = Field(default={})
    """Other lengths and steps in cycles, as in `{theta = [8, 1.5], lcaec-beta = [6, 2]}`."""

    min_samples: int = Field(default=16, ge=3, le=10_000)
    """A band is sampled fast enough to give a window this many samples, if the data allow."""

    search: bool = False
    """Also store eigenvalues for each length and step of the search: hours for a recording."""

    search_cycles: Distinct[Cycles] = Field(
        default=tuple(half / 2 for half in range(2, 21)), min_length=1, max_length=100
    )
    """The lengths that the search tries."""

    search_step_cycles: Distinct[StepCycles] = Field(
        default=tuple(tenth / 10 for tenth in range(1, 21)), min_length=1, max_length=100
    )
    """The steps that it tries with each."""


class DynamicsSettings(Section):
    """The tables of the surrogate test and the sliding windows."""

    surrogates: SurrogatesSection = SurrogatesSection()
    windows: WindowsSection = WindowsSection()
