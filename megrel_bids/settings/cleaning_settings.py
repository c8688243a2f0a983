"""Settings of the cleaning: noise suppression, bad channels, filters, ICA and detectors."""

from typing import Literal, Self

from pydantic import Field, model_validator

from megrel_bids.settings.section import Section

# The low-pass rolls off over a further quarter, which must end by the Nyquist frequency.
RATE_PER_LOW_PASS = 2.5


def _check_edges(key: str, band: tuple[float, float]) -> None:
    if not 0 < band[0] < band[1]:
        raise ValueError(f"{key} must be [low, high] with 0 < low < high")


class Maxwell(Section):
    """Maxwell filtering of MEGIN recordings, and its counterpart for OPM."""

    method: Literal["tsss", "sss", "off"] = "tsss"
    """Signal space separation with or without its temporal extension, or none."""
    window_seconds: float = Field(10.0, ge=1, le=600)
    """Length of a tSSS window."""
    correlation: float = Field(0.9, ge=0.5, lt=1)
    """tSSS removes waveforms that correlate this much between the inside and the residual."""
    brain_misfit: float = Field(0.045, ge=0, le=0.2)
    """tSSS spares a waveform whose pattern is within this share of a brain's; 0 spares none."""
    internal_order: int = Field(8, ge=3, le=11)
    """Order of the expansion of the fields from inside the helmet."""
    external_order: int = Field(3, ge=1, le=5)
    """Order of the expansion of the fields from outside the helmet."""
    movement_compensation: bool = True
    """Compensate head movement where the head was tracked."""
    movement_step_mm: float = Field(1.0, ge=0.1, le=10)
    """Tracked head positions nearer to each other than this are compensated as one."""
    common_position: bool = True
    """Bring a participant's repeats to their mean head position."""
    far_move_mm: float = Field(20.0, gt=0)
    """Warn when the common head position is further than this from a recording's own."""
    restless_mm: float = Field(8.0, gt=0)
    """Warn when a tracked head moves further than this within a recording."""
    opm_order: int = Field(1, ge=0, le=3)
    """Order of the field correction of OPM: 1 is homogeneous, 2 adds gradients, 0 is none."""


class Channels(Section):
    """The search for bad channels."""

    detect: bool = True
    """Look for noisy channels. Flat ones and those marked bad are always left out."""
    window_seconds: float = Field(5.0, ge=1, le=60)
    """Length of the windows in which channels are judged."""
    window_fraction: float = Field(0.2, gt=0, le=1)
    """A channel is bad when it stands out in this share of the windows."""
    low_pass: float = Field(40.0, ge=10)
    """Channels are judged below this frequency, in Hz."""
    maxwell_z: float = Field(7.0, gt=0)
    """MEGIN: limit on the z-score of the range that the multipole expansion leaves unexplained."""
    noise_ratio: float = Field(6.0, gt=1)
    """Limit on the amplitude that other sensors leave unexplained, over the usual one."""
    flat_ratio: float = Field(0.01, ge=0, lt=1)
    """A sensor is flat below this share of the median amplitude of its type."""
    max_bad_fraction: float = Field(0.25, ge=0, lt=1)
    """A recording fails when a larger share of its sensors is bad or absent."""
    minimum: int = Field(10, ge=2)
    """A recording fails with fewer good sensors."""


class Filter(Section):
    """The pass band, the line noise and the sampling rate of the cleaned recording."""

    high_pass: float = Field(0.5, ge=0.05)
    """Lower edge of the pass band, in Hz."""
    low_pass: float = Field(100.0, ge=10)
    """Upper edge of the pass band, in Hz; at most 0.4 of the sampling rate."""
    sampling_rate: float = Field(250.0, ge=50, le=5000)
    """Rate of the cleaned recording, in Hz. A slower recording keeps its own."""
    notch_width: float = Field(2.0, ge=0, le=10)
    """Whole width of the notch at the line frequency and each harmonic, in Hz; 0 is no notch."""
    empty_room_band: tuple[float, float] = (2.0, 45.0)
    """An empty room whose own filters cut into this band, in Hz, is not used."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.high_pass >= self.low_pass:
            raise ValueError("filter.high_pass must be below filter.low_pass")
        if self.low_pass * RATE_PER_LOW_PASS > self.sampling_rate:
            raise ValueError(
                f"a filter.low_pass of {self.low_pass:g} Hz needs a filter.sampling_rate "
                f"of at least {self.low_pass * RATE_PER_LOW_PASS:g} Hz"
            )
        _check_edges("filter.empty_room_band", self.empty_room_band)
        return self


class Ica(Section):
    """Removal of ocular and cardiac components."""

    enabled: bool = True
    """Run ICA."""
    max_components: int = Field(64, ge=2, le=500)
    """Most principal components to unmix; never more than the data's rank or length allows."""
    band: tuple[float, float] = (1.0, 40.0)
    """The band in which ICA is fitted, in Hz."""
    min_seconds: float = Field(15.0, ge=5)
    """ICA is left out with less clean data."""
    max_ocular: int = Field(2, ge=0, le=10)
    """Most ocular components to remove."""
    max_cardiac: int = Field(2, ge=0, le=10)
    """Most cardiac components to remove."""
    eog_correlation: float = Field(0.5, gt=0, le=1)
    """A component is ocular when it correlates this much with an EOG channel."""
    blink_skewness: float = Field(1.0, gt=0)
    """A slow, frontal component is ocular when it is this skewed."""
    heartbeat_variance: float = Field(0.25, gt=0, le=1)
    """A component is cardiac when the mean heartbeat explains this share of its variance."""
    weak_artifacts: bool = True
    """Also remove heartbeats and blinks under these three limits, if they recur beyond chance."""

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        _check_edges("ica.band", self.band)
        return self


class Artifacts(Section):
    """The detectors that reject stretches of time."""

    detectors: tuple[Literal["jump", "muscle", "ocular"], ...] = ("jump", "muscle", "ocular")
    """The detectors to run. The ocular one yields to ICA when that removes an ocular component."""
    jump_z: float = Field(20.0, gt=0)
    """Limit on any channel's z-score of the steps in its median-filtered signal."""
    muscle_z: float = Field(4.0, gt=0)
    """Limit on the z-score of the muscle band's envelope, summed over sensors."""
    muscle_band: tuple[float, float] = (110.0, 140.0)
    """The muscle band, in Hz. It slides down to fit under a recording's own low-pass."""
    muscle_smoothing_seconds: float = Field(0.2, gt=0, le=5)
    """Length of the moving average of the muscle band's envelope."""
    ocular_z: float = Field(4.0, gt=0)
    """Limit on the z-score of the EOG's envelope."""
    ocular_min_seconds: float = Field(0.06, ge=0, le=1)
    """The envelope must stay over that limit this long, which noise seldom does."""
    ocular_band: tuple[float, float] = (1.0, 15.0)
    """The band of the EOG's envelope, in Hz."""
    min_seconds: float = Field(10.0, ge=0)
    """With less clean data, the muscle and ocular detectors have no baseline and are left out."""
    padding_seconds: float = Field(0.1, ge=0, le=10)
    """Time rejected on each side of what a detector finds."""
    min_span_seconds: float = Field(1.0, ge=0.1, le=60)
    """Shorter stretches between artefacts are rejected too."""

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        _check_edges("artifacts.muscle_band", self.muscle_band)
        _check_edges("artifacts.ocular_band", self.ocular_band)
        return self


class CleaningSettings(Section):
    """All that the cleaned recording depends on."""

    maxwell: Maxwell = Maxwell()
    channels: Channels = Channels()
    filter: Filter = Filter()
    ica: Ica = Ica()
    artifacts: Artifacts = Artifacts()
