"""What the measuring steps share: signals, spectra and spatial filters, each made once."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import SENSORS, ResultName
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.measuring.sensor_sets import SensorSet
from megrel_bids.measuring.shared_spectra import SharedSpectra
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.signals.bands import BandSignals
from megrel_bids.signals.multitaper import CrossSpectra, cross_spectra
from megrel_bids.sources.beamformers import lcmv_weights
from megrel_bids.sources.head_model import Head
from megrel_bids.sources.minimum_norm import minimum_norm_weights
from megrel_bids.sources.regions import region_weights

T = TypeVar("T")
Band = tuple[float, float]
# Spectra go at least this far, so that they are worth a look whatever the bands.
LEAST_TOP_HZ = 45.0


@dataclass(frozen=True)
class SourceModel:
    """A head in one recording's sensors.

    Attributes
    ----------
    where : str
        Such as ``atlas-DK``.
    leads : array, shape (n_sources, 2, rank)
        On the basis of the sensors that sources use.
    other_leads : dict
        The same for the other type of sensor, by type, if the settings ask for both.
    """

    head: Head
    where: str
    leads: FloatArray
    other_leads: dict[str, FloatArray] = field(default_factory=dict)


@dataclass(frozen=True)
class Place:
    """Nodes whose signals in a band are ``weights(band) @ components``."""

    where: str
    nodes: list[str]
    weights: Callable[[Band], FloatArray]


@dataclass(eq=False)
class Analysis:
    """One recording, or one control of it, on its way through the steps.

    Attributes
    ----------
    sensors : dict
        By type. `sensor_type` names those behind connectivity and sources.
    bands : dict
        Those of the settings that the recording can carry.
    top_hz : float
        The highest frequency of the spectra.
    data : str
        The ``data`` entity of the results: empty for the recording itself.
    filters_from : Analysis or None
        For the floor: the analysis whose spatial filters these signals go through.
    half_of : Analysis or None
        For a half: the whole recording, which lends it what its floors need not find again.
    passband, line_hz
        The band in which the data are whole, and the mains frequency if notches removed it.
    shared : SharedSpectra
        The same for a recording, its controls and its halves.
    quality : dict
        What the steps add to ``qc.json``.
    matrices : dict
        The connectivity that has been measured, by (where, metric, band).
    """

    stem: str
    settings: Settings
    sensors: dict[str, SensorSet]
    sensor_type: str
    bands: dict[str, Band]
    top_hz: float
    sources: SourceModel | None
    writer: ResultWriter
    notes: Notes
    data: str = ""
    filters_from: "Analysis | None" = None
    half_of: "Analysis | None" = None
    passband: Band = (0.0, float("inf"))
    line_hz: float | None = None
    shared: SharedSpectra = field(default_factory=SharedSpectra)
    quality: dict[str, Any] = field(default_factory=dict, init=False)
    matrices: dict[tuple[str, str, str], FloatArray] = field(default_factory=dict, init=False)
    _made: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def main(self) -> SensorSet:
        return self.sensors[self.sensor_type]

    @property
    def broadband(self) -> Band:
        """From the lowest edge of the bands to the highest."""
        lows, highs = zip(*self.bands.values(), strict=True)
        return min(lows), max(highs)

    def name(self, suffix: str, where: str, **entities: str) -> ResultName:
        return ResultName(self.stem, suffix, where, data=self.data, **entities)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` returns, made on the first call with `key`."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def places(self) -> list[Place]:
        """Where connectivity is measured."""
        spaces, places = self.settings.connectivity.spaces, []
        if "sensor" in spaces:
            places.append(Place(SENSORS, self.main.names, lambda _: self.main.basis))
        if "source" in spaces and self.sources:
            names = list(self.sources.head.regions.names)
            places.append(Place(self.sources.where, names, self.region_weights))
        return places

    def band_signals(self, band: Band, of_noise: bool = False) -> BandSignals:
        """The analytic signals of the components; or of the empty room's, if there is one."""
        section, signals = self.settings.connectivity, self.main.signals
        if of_noise and self.main.noise:
            signals = self.main.noise
        return signals.band(*band, section.oversampling, section.transition_hz)

    def spectra(self, sensor_type: str, of_noise: bool = False) -> CrossSpectra:
        """The cross-spectra of the components; or of the empty room's, if there is one."""
        section, sensors = self.settings.power, self.sensors[sensor_type]
        signals = sensors.noise if of_noise and sensors.noise else sensors.signals
        estimate = partial(
            cross_spectra,
            top=self.top_hz,
            notes=self.notes,
            bandwidth=section.bandwidth_hz,
            segment_seconds=section.segment_seconds,
        )
        is_whole = not self.data or self.filters_from is not None
        return self.shared.of(signals, estimate, is_whole and self.settings.controls.halves)

    def sensor_psd(self, sensor_type: str) -> FloatArray:
        """Each sensor's density, shape (n_sensors, n_frequencies)."""
        basis = self.sensors[sensor_type].basis
        return self.once(("psd", sensor_type), lambda: self.spectra(sensor_type).psd(basis))

    def covariance(self, band: Band) -> FloatArray:
        if band == self._everything:
            return self.once(("covariance", band), self.main.signals.covariance)
        return self.once(("covariance", band), lambda: self.band_signals(band).covariance())

    def source_weights(self, band: Band) -> FloatArray:
        """The filter of each source for `band`, shape (n_sources, rank)."""
        if self.filters_from:
            return self.filters_from.source_weights(band)
        fitted = self._fitted_band(band)
        return self.once(("sources", fitted), lambda: self._invert(fitted))

    def region_weights(self, band: Band) -> FloatArray:
        """The filter of each region for `band`, shape (n_regions, rank); NaN if it is empty."""
        if self.filters_from:
            return self.filters_from.region_weights(band)
        fitted = self._fitted_band(band)
        return self.once(("regions", fitted), lambda: self._summarise(fitted))

    def _fitted_band(self, band: Band) -> Band:
        return band if self.settings.inverse.covariance == "band" else self._everything

    @property
    def _everything(self) -> Band:
        """All that the cleaning let through."""
        return 0.0, self.main.signals.sfreq / 2

    def _invert(self, band: Band) -> FloatArray:
        assert self.sources
        inverse, covariance = self.settings.inverse, self.covariance(band)
        scope = "in each band" if inverse.covariance == "band" else "once for all bands"
        if inverse.method == "minimum_norm":
            self.notes.method(
                f"Sources were reconstructed {scope} by a minimum-norm estimate [@dale1993] with "
                f"a depth exponent of {inverse.depth:g}, along their direction of most variance."
            )
            noise = self.band_signals(band, of_noise=True).covariance() if self.main.noise else None
            leads = self.sources.leads
            return minimum_norm_weights(leads, covariance, noise, inverse.depth, self.notes)
        self.notes.method(
            f"Sources were reconstructed {scope} by a unit-gain LCMV beamformer [@vanveen1997] "
            f"inside the data's rank, with {inverse.loading:.0%} diagonal loading, in the "
            "orientation of most power."
        )
        return lcmv_weights(self.sources.leads, covariance, inverse.loading, len(self.main.names))

    def _summarise(self, band: Band) -> FloatArray:
        assert self.sources
        weights, signal = self.source_weights(band), self.settings.atlas.signal
        self.notes.method(f"A region's signal was {_REGION_SIGNALS[signal]}.")
        return region_weights(weights, self.covariance(band), self.sources.head.regions, signal)


_REGION_SIGNALS = {
    "best_source": "that of the source most correlated with its others",
    "centroid": "that of its most central source",
    "functional_centroid": "the sum of its sources, weighted by their correlation with each other",
}
