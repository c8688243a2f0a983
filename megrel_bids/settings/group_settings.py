"""Settings of the group level."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from megrel_bids.features.registry import ANALYSES
from megrel_bids.settings.section import Section
from megrel_bids.settings.similarity_settings import SimilaritySection
from megrel_bids.settings.state_settings import StatesSection

Share = Annotated[float, Field(gt=0, lt=1)]


class Reliability(Section):
    """The statistics of the group level."""

    analyses: tuple[str, ...] = Field(
        default=tuple(name for name, each in ANALYSES.items() if each.by_default), min_length=1
    )
    """The [analyses](measures.md#analyses) to run; one that the results do not allow is noted."""
    icc_form: Literal["1,1", "2,1", "3,1"] = "1,1"
    """Shrout and Fleiss's ICC: one-way, absolute agreement, or consistency."""
    confidence: float = Field(default=0.95, ge=0.5, lt=1)
    """The coverage of intervals; one minus it is the level of tests."""
    grades: tuple[Share, Share, Share] = (0.4, 0.6, 0.75)
    """The least ICC that counts as fair, as good and as excellent."""
    permutations: int = Field(default=9999, ge=19, le=1_000_000)
    """Random relabellings in a permutation test."""
    bootstraps: int = Field(default=500, ge=100, le=100_000)
    """Resamplings of the participants behind the interval of a mean ICC."""
    graph_bootstraps: int = Field(default=10_000, ge=100, le=100_000)
    """Those behind the intervals of thresholded graphs' global measures."""
    floor_margin: float = Field(default=0.1, ge=0, lt=1)
    """The least lead of a mean ICC over its floor that counts as "above the floor"."""
    leakage_confidence: float = Field(default=0.99, ge=0.5, lt=1)
    """The coverage of the leakage model's intervals."""
    beyond_leakage_share: Share = 0.05
    """The share of links that are listed as the highest in ICC − b × the weights' ICC."""
    histogram_bins: int = Field(default=20, ge=2, le=200)
    """Bins on each axis of the histograms of seed maps and of the variation of power."""
    target_iccs: tuple[Share, ...] = (0.6, 0.75, 0.9)
    """Planning: the ICCs to reach, by averaging repeats or with another design."""
    interval_widths: tuple[Share, ...] = (0.1, 0.2, 0.4)
    """Planning: the full widths of an ICC's interval to find the participants for."""
    effect_sizes: tuple[Annotated[float, Field(ge=0.01, le=10)], ...] = (0.2, 0.5, 0.8)
    """Planning: the differences between two groups to detect, as Cohen's d of true values."""
    statistical_power: float = Field(default=0.8, ge=0.5, lt=1)
    """Planning: the chance to detect such a difference."""
    planned_runs: int = Field(default=1, ge=1, le=100)
    """Planning: the recordings, each as long as this cohort's, that a new visit will average."""
    visit_minutes: float = Field(default=30.0, ge=0, le=100_000)
    """Design: what a visit costs besides its clean data, in minutes."""
    covariates: tuple[Annotated[str, Field(min_length=1)], ...] = ()
    """Columns of participants.tsv or of the sessions.tsv files to add to the covariate model."""

    @field_validator("grades")
    @classmethod
    def _grades_rise(cls, grades: tuple[float, float, float]) -> tuple[float, float, float]:
        if not grades[0] < grades[1] < grades[2]:
            raise ValueError("the limits of fair, good and excellent must rise")
        return grades


class GroupSettings(Section):
    """What the group level reads. None of it changes a participant's results."""

    reliability: Reliability = Reliability()
    states: StatesSection = StatesSection()
    similarity: SimilaritySection = SimilaritySection()
