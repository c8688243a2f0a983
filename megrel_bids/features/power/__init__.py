"""Spectra, their shape and band power, at the sensors and in source space."""

from functools import partial

from megrel_bids.features.entries import Feature, Floor, GroupAnalysis, Measure, Table, later

_own = partial(later, __name__)

ABSOLUTE = Measure(
    "absolute",
    "A band's mean density; in source space, over that of the empty room",
    units="T²/Hz; (T/m)²/Hz for planar gradiometers",
    source_units="ratio to the same filter's power on the NoiseReference",
    axis_unit="SI units",
    label="absolute power",
    is_additive=True,
    is_predictable=True,
    over="noise",
)
RELATIVE = Measure(
    "relative",
    "A band's power over that of all bands",
    units="share of all bands",
    label="relative power",
    over="bands",
    is_predictable=True,
)
ALPHA_FREQUENCY = Measure(
    "alpha_frequency",
    "The centre of gravity of the alpha band",
    units="Hz",
    axis_unit="Hz",
    is_predictable=True,
)
DIPOLE_POWER = Measure(
    "dipole_power",
    "A band's mean density in a region, through one unit-gain filter",
    units="(A·m)²/Hz",
    axis_unit="(A·m)²/Hz",
    is_additive=True,
    is_predictable=True,
)
EXPONENT = Measure(
    "aperiodic_exponent",
    "χ of the spectrum's aperiodic part, which falls as 1/f^χ",
    is_predictable=True,
)
OFFSET = Measure(
    "aperiodic_offset",
    "The common logarithm of that part's density at 1 Hz",
    units="log10 of T²/Hz; of (T/m)²/Hz for planar gradiometers",
    source_units="log10 of (A·m)²/Hz",
    is_predictable=True,
)
PEAK_FREQUENCY = Measure(
    "peak_frequency",
    "The centre of the highest peak in `spectrum.peak_band`; `n/a` with no peak",
    units="Hz",
    axis_unit="Hz",
    needs="peak",
    is_predictable=True,
)
PEAK_POWER = Measure(
    "peak_power",
    "That peak's height over the aperiodic part",
    units="log10 of a ratio of powers",
    needs="peak",
    is_predictable=True,
)
SHAPE = (EXPONENT, OFFSET, PEAK_FREQUENCY, PEAK_POWER)

FEATURE = Feature(
    floor=Floor.EMPTY_ROOM,
    steps=(
        _own("sensor_power_step:measure_sensor_power"),
        _own("source_power_step:measure_source_power"),
        _own("source_power_step:measure_other_sensors"),
        _own("source_power_step:measure_source_variance"),
        _own("spectrum_step:measure_spectrum"),
    ),
    tables=(
        Table(
            "power",
            (ABSOLUTE, RELATIVE, ALPHA_FREQUENCY, DIPOLE_POWER),
            keys=("node", "band", "measure"),
        ),
        Table(
            "spectrum",
            SHAPE,
            keys=("node", "measure"),
            noise_shares=_own("spectrum_floor:noise_shares"),
            is_tested_apart=True,
        ),
    ),
    attachments=("psd.tsv",),
    analyses=(
        GroupAnalysis(
            "sensortypes",
            "The ICC of source power from the other type of sensor",
            _own("sensor_type_analysis:run"),
        ),
        GroupAnalysis(
            "emptyrooms",
            "The ICC of the empty rooms, which should be near 0",
            _own("empty_room_analysis:run"),
            by_default=False,
        ),
        GroupAnalysis(
            "variation",
            "How power varies within people, against its mean and the number of epochs",
            _own("variation_analysis:run"),
            by_default=False,
        ),
    ),
    sections=(
        _own("spectrum_section:section"),
        _own("fingerprint_section:section"),
        _own("sensor_power_section:section"),
        _own("sensor_power_section:empty_room_section"),
        _own("power_checks_section:variation_section"),
        _own("power_checks_section:sensor_types_section"),
    ),
    own_sections=(_own("spectrum_section:own_section"), _own("own_power_section:section")),
)
