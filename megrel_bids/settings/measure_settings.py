"""Settings of the measures that each recording yields."""

from typing import TYPE_CHECKING, Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from megrel_bids.features.registry import METRICS
from megrel_bids.limits import MAX_BANDS
from megrel_bids.settings.section import Section

T = TypeVar("T")


def _rising(edges: tuple[float, float]) -> tuple[float, float]:
    if not 0 < edges[0] < edges[1]:
        raise ValueError("a band is [low, high] in Hz, with 0 < low < high")
    return edges


def _once_each(values: tuple[T, ...]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(values))


def _distinct_file_names(bands: dict[str, T]) -> dict[str, T]:
    if len({name.lower() for name in bands}) < len(bands):
        raise ValueError("two bands' names differ only in case, so their files could collide")
    return bands


Band = Annotated[tuple[float, float], AfterValidator(_rising)]
BandName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9]{0,31}$")]
if TYPE_CHECKING:
    Metric = str
else:
    Metric = Literal[tuple(METRICS)]
Space = Literal["sensor", "source"]
SensorType = Literal["mag", "grad"]
Threshold = Literal["none", "proportional", "omst", "proportional-gce", "omst-gce"]
Distinct = Annotated[tuple[T, ...], AfterValidator(_once_each)]

STANDARD_BANDS = {
    "delta": (2.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}


class PowerSection(Section):
    """Spectra and band power."""

    spaces: Distinct[Space] = ("sensor", "source")
    """Where power is measured."""

    bandwidth_hz: float = Field(default=2.0, gt=0, le=20)
    """Full width of the multitaper smoothing."""

    segment_seconds: float = Field(default=4.0, gt=0, le=60)
    """Length of the pieces that spectra are averaged over, when epochs are continuous."""

    alpha_band: Band = (8.0, 13.0)
    """The range whose centre of gravity is `alpha_frequency`."""

    dipole_power: bool = True
    """Give each region's power in (A·m)²/Hz too, which needs no empty room."""

    maps: bool = False
    """Also write source power as dense maps on the template."""

    variance_maps: bool = False
    """Map the variance of each source's signal in each band, through `inverse.method`."""

    both_sensor_types: bool = False
    """On a system with two types of sensor, also take source power from the other type."""


class SpectrumSection(Section):
    """The shape of the spectrum: its aperiodic part and its alpha peak, in `power.spaces`."""

    enabled: bool = True
    """Fit it at each sensor and region."""

    band: Band = (2.0, 40.0)
    """The range of the fit in Hz: an octave and 10 Hz or more, and up to 45 Hz."""

    peak_band: Band = (7.0, 14.0)
    """The range whose highest peak gives `peak_frequency` and `peak_power`."""

    peak_width_limits: Band = (2.0, 12.0)
    """As in fooof: the limits of twice a peak's standard deviation, in Hz."""

    max_n_peaks: int = Field(default=6, ge=1, le=20)
    """As in fooof: the most peaks in one fit."""

    min_peak_height: float = Field(default=0.1, ge=0, le=10)
    """As in fooof: the least height of a peak, in log10 of power."""

    peak_threshold: float = Field(default=2.0, ge=0, le=100)
    """As in fooof: the same, in standard deviations of the flattened spectrum."""

    peak_chance_sds: float = Field(default=4.0, ge=0, le=100)
    """A peak is `n/a` unless it is this many times as high as the spectrum scatters by chance."""

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        low, high = self.band
        if not max(2 * low, low + 10) <= high <= 45:
            raise ValueError("spectrum.band must span an octave and 10 Hz, and end by 45 Hz")
        if not low <= self.peak_band[0] < self.peak_band[1] <= high:
            raise ValueError("spectrum.peak_band must lie within spectrum.band")
        return self


class ConnectivitySection(Section):
    """Coupling between sensors and between regions."""

    metrics: Distinct[Metric] = ("plv", "pli", "dwpli", "aec", "lcaec", "bwc")
    """The metrics; `bwc` exists in source space only."""

    spaces: Distinct[Space] = ("sensor", "source")
    """Where connectivity is measured."""

    sensor_type: SensorType = "mag"
    """The sensors behind connectivity and all sources; `mag` includes axial gradiometers."""

    oversampling: float = Field(default=4.0, ge=1, le=1000)
    """A band's signals are sampled at this many times its width, or more."""

    transition_hz: float = Field(default=2.0, gt=0, le=20)
    """The width of a band filter's slopes; narrow and low bands get narrower ones."""

    envelope: Literal["lowpass", "moving_average", "means", "none"] = "lowpass"
    """How envelopes are smoothed before they are correlated."""

    lowpass_hz: float = Field(default=0.5, ge=0.01, le=50)
    """The cut-off of `lowpass`."""

    delta_lowpass_hz: float = Field(default=0.25, ge=0.01, le=50)
    """The cut-off of `lowpass` in a delta band."""

    delta_hz: float = Field(default=4.0, ge=0)
    """A band that ends at or under this frequency is a delta band."""

    resample_factor: float = Field(default=2.5, ge=2, le=100)
    """The rate after `lowpass`, in multiples of the cut-off."""

    log_floor: float = Field(default=0.05, gt=0, lt=1)
    """After `lowpass`, an envelope is clipped at this share of its mean before the logarithm."""

    window_seconds: float = Field(default=0.5, ge=0.01, le=60)
    """The window of `moving_average` and `means`."""

    segment_seconds: float = Field(default=4.0, ge=0.1, le=60)
    """For metrics of spectra, the length to which delta epochs are joined and spans are cut."""


class GraphsSection(Section):
    """Graph measures of each connectivity matrix."""

    thresholds: Distinct[Threshold] = ("none",)
    """How graphs are thinned; `-gce` keeps the most cost-efficient graph. Empty for no graphs."""

    densities: Distinct[Annotated[float, Field(gt=0, le=1)]] = Field(
        default=tuple(step / 40 for step in range(1, 41)), min_length=1, max_length=1000
    )
    """The shares of links that `proportional` and `omst` keep."""

    omst_gce_over: Literal["densities", "trees"] = "densities"
    """Whether `omst-gce` chooses among the densities or among whole spanning trees."""

    nodal: bool = False
    """Also take nodal measures, of the `none` and `-gce` graphs."""

    local_efficiency: Literal["subgraph", "bct"] = "subgraph"
    """The mean of 1/d among a node's neighbours, or the Brain Connectivity Toolbox's form."""


class ControlsSection(Section):
    """The same features from other data, to compare with."""

    floor: bool = True
    """Also measure connectivity on the scrambled recording, and power on the empty room."""

    halves: bool = True
    """Also measure each half of the clean data by itself, to tell noise from change."""

    lengths: Distinct[Annotated[int, Field(ge=1, le=86_400)]] = Field(default=(), max_length=16)
    """Also take the features from the first so many seconds of clean data, as in `[30, 60]`."""


class MeasureSettings(Section):
    """The tables that the measures read."""

    bands: Annotated[dict[BandName, Band], AfterValidator(_distinct_file_names)] = Field(
        default=STANDARD_BANDS, min_length=1, max_length=MAX_BANDS
    )
    """Each band's name, of letters and digits, and its edges in Hz."""

    power: PowerSection = PowerSection()
    spectrum: SpectrumSection = SpectrumSection()
    connectivity: ConnectivitySection = ConnectivitySection()
    graphs: GraphsSection = GraphsSection()
    controls: ControlsSection = ControlsSection()
