"""Planted reliability against what both levels recover, as noise and head-model error grow.

Eight people visit twice for 62 s. Three theta rhythms and three alpha links are planted, with ICCs
of exactly 0, 0.5 and 0.9. In the usual cohort, the mean ICC at 0.9 must exceed that at 0 by 0.3.
Each figure is one source in one small cohort, whose interval reaches up to 0.7 to a side, so read
the trend only.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

import megrel_bids as megrel
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import (
    ALPHA,
    THETA,
    Artifacts,
    Background,
    CohortDesign,
    Heads,
    Noise,
)
from megrel_bids.simulation.planted import PhaseCoupling, Planted, Rhythm
from megrel_bids.simulation.traits import Trait
from validation.outcome import Outcome

PLANTED_ICCS = (0.0, 0.5, 0.9)
_RHYTHMS = ("rostralmiddlefrontal-rh", "paracentral-lh", "rostralmiddlefrontal-lh")
_LINKS = (
    ("caudalmiddlefrontal-rh", "supramarginal-lh"),
    ("parstriangularis-lh", "bankssts-rh"),
    ("caudalmiddlefrontal-lh", "supramarginal-rh"),
)
PLANTED: tuple[Planted, ...] = (
    *(
        Rhythm(f"power_{icc}", (region,), THETA, Trait(0, 36, icc))
        for region, icc in zip(_RHYTHMS, PLANTED_ICCS, strict=True)
    ),
    *(
        PhaseCoupling(f"phase_{icc}", link, ALPHA, Trait(0, 0.98, icc))
        for link, icc in zip(_LINKS, PLANTED_ICCS, strict=True)
    ),
)
# The background is the same in everyone, so that what was planted is the only stable trait.
_BACKGROUND = Background(moment_nam=Trait(2, 2), alpha_nam=Trait(1, 1), alpha_hz=Trait(10, 10))
_USUAL = CohortDesign(
    participants=8,
    seconds=62,
    sfreq=125,
    empty_room_seconds=26,
    planted=PLANTED,
    background=_BACKGROUND,
    artifacts=Artifacts(muscle_bursts_per_minute=0, jumps_per_minute=0),
)
CONDITIONS = {
    "Usual": _USUAL,
    "Sensor noise × 10": replace(_USUAL, noise=Noise(sensor_ft=30)),
    "Head errors × 3": replace(_USUAL, heads=Heads(bend_mm=4.5, digitiser_mm=3)),
}
_QUICK_PARTICIPANTS = 4
_SETTINGS = {
    "filter.low_pass": 40,
    "filter.sampling_rate": 100,
    "connectivity.spaces": ["source"],
    "power.spaces": ["source"],
    "graphs.thresholds": [],
    "controls.floor": False,
    "reliability.analyses": ["icc"],
}
_METRICS = ("plv", "pli")
# Of the planted contrast of 0.9, the measures must keep this much on average.
_LEAST_CONTRAST = 0.3


def _recovered(group: Path) -> Iterator[tuple[str, Planted, pd.Series]]:
    """Each planted source's row of a table of ICCs."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(group / f"task-rest_atlas-DK_{name}_icc.tsv", sep="\t")

    power = read("desc-power").query("band == 'theta'").set_index(["node", "measure"])
    links = {metric: read(f"meas-{metric}_desc-alpha") for metric in _METRICS}
    for source in PLANTED:
        if isinstance(source, Rhythm):
            for measure in ("absolute", "relative"):
                yield f"{measure} power", source, power.loc[(source.places[0], measure), :]
            continue
        for metric, table in links.items():
            is_link = table[["node1", "node2"]].isin(source.places).all(axis=1)
            yield metric, source, table[is_link].iloc[0]


def simulate(design: CohortDesign, folder: Path) -> pd.DataFrame:
    """Run both levels on a cohort. A row for each measure of each planted source."""
    bids, output = folder / "bids", folder / "derivatives"
    simulate_cohort(bids, design)
    options = {"bands": {"theta": THETA, "alpha": ALPHA}, "metrics": _METRICS, "set": _SETTINGS}
    megrel.run(bids, output, "participant", nprocs=1, skip_bids_validation=True, **options)
    megrel.run(bids, output, "group")
    return pd.DataFrame(
        {"measure": measure, "planted": source.trait.icc, **row[["icc", "ci_low", "ci_high", "n"]]}
        for measure, source, row in _recovered(output / "group")
    )


def run(quick: bool) -> Outcome:
    designs = {"Usual": replace(_USUAL, participants=_QUICK_PARTICIPANTS)} if quick else CONDITIONS
    parts = []
    for condition, design in designs.items():
        with TemporaryDirectory() as folder:
            parts.append(simulate(design, Path(folder)).assign(condition=condition))
    cells = pd.concat(parts, ignore_index=True)
    table = cells.pivot_table("icc", ["measure", "planted"], "condition", sort=False).sort_index()
    usual = table["Usual"].groupby("planted").mean()
    failures = []
    if not usual[PLANTED_ICCS[-1]] - usual[PLANTED_ICCS[0]] >= _LEAST_CONTRAST:
        failures.append("The usual cohort does not tell stable sources from redrawn ones.")
    title = f"Recovered ICC(1,1) of {designs['Usual'].participants} participants"
    return Outcome(cells, {title: table.map("{:.2f}".format).reset_index()}, failures)
