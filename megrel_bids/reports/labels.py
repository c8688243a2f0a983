"""How the pages name things. A name that is not listed here shows as it is."""

from megrel_bids.derivatives.names import HELMET, SEEDS, SENSORS
from megrel_bids.features.registry import MEASURES, METRICS
from megrel_bids.wording import opening

USUAL_BANDS = {
    "delta": 2.0,
    "theta": 4.0,
    "alpha": 8.0,
    "beta": 13.0,
    "lowbeta": 13.0,
    "highbeta": 20.0,
    "gamma": 30.0,
    "lowgamma": 30.0,
    "highgamma": 55.0,
}
SENSOR_TYPES = {"mag": "Magnetometers", "grad": "Planar gradiometers"}
"""Axial gradiometers count as magnetometers."""

_PLACES = {
    SEEDS: "Networks",
    SENSORS: "Sensors",
    HELMET: "Helmet regions",
    "space-fsaverage": "Cortex",
    "space-MNI152": "Brain volume",
}


def metric_name(metric: str) -> str:
    return METRICS[metric].label if metric in METRICS else metric


def metric_gloss(metric: str) -> str:
    """What its label stands for."""
    known = METRICS.get(metric)
    return (known.gloss or known.description.lower()) if known else ""


def metric_order(metric: str) -> tuple[int, str]:
    """A sort key. What has no metric, as power has none, comes first."""
    order = ["", *METRICS]
    return order.index(metric) if metric in order else len(order), metric


def measure_name(metric: str, measure: str = "", threshold: str = "") -> str:
    """Such as ``PLV``, ``relative power`` or ``PLV path length (omst)``."""
    called = MEASURES[measure].called if measure in MEASURES else measure.replace("_", " ")
    words = [metric_name(metric), called]
    words += [f"({threshold})"] if threshold not in ("", "none") else []
    return " ".join(filter(None, words))


def some_share(share: float) -> str:
    """As a percentage that rounding makes neither none nor all."""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def place_name(place: str) -> str:
    kind, _, label = place.partition("-")
    return _PLACES.get(place, f"{label} regions" if kind == "atlas" else label)


def place_order(place: str) -> tuple[bool, bool, str]:
    """A sort key: atlases, then sensors, then the rest."""
    return not place.startswith("atlas-"), place != SENSORS, place


def map_name(seed: str, measure: str) -> str:
    """What a dense map shows, from its ``seed`` and ``meas`` entities."""
    name = opening(metric_name(measure) if measure in METRICS else measure_name("", measure))
    return f"{name} from {seed}" if seed else name
