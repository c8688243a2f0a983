"""Each sentence that a cohort's page could print: whether it is true, and whether it is printed.

A sentence whose truth the simulation does not fix is not counted.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

from megrel_bids.derivatives.names import SENSORS
from megrel_bids.reliability.maths import floors as floor
from megrel_bids.reports.folder import Folder
from megrel_bids.reports.group import findings
from megrel_bids.reports.group.answer_section import clearest
from megrel_bids.reports.group.condition import Condition, conditions, main_measures
from megrel_bids.reports.group.grid import leakage_text
from validation.verdicts.scenarios import COUPLINGS, Scenario

LEVEL = 0.05
MARGINS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5)
_LEAKY, _ENVELOPES = ("plv", "aec"), ("aec", "lcaec", "saec", "paec")
# These are zero on average without coupling, in any head and with any spectrum.
_UNBIASED = ("dwpli", "lcaec")
_POWER = ("log_absolute", "log_dipole_power")
_PLANTED = {(metric, band) for _, band, metrics in COUPLINGS.values() for metric in metrics}


class Said(NamedTuple):
    sentence: str
    place: str
    about: str
    true: bool
    printed: bool
    value: float = np.nan


def read_cohort(output: Path, scenario: Scenario, strangers: bool) -> pd.DataFrame:
    (condition,) = conditions(Folder(output))
    page = _Page(condition, scenario, strangers)
    parts = (
        *(page.reliable, page.power, page.coupling, page.margins, page.shares, page.best),
        *(page.links, page.planted_links, page.identity, page.agreement, page.leakage_model),
        *(page.covariates, page.rooms, page.shape, page.fingerprints),
    )
    return pd.DataFrame(said for part in parts for said in part())


def _place(where: str) -> str:
    return "sources" if where.startswith("atlas-") else "sensors"


def _about(row: Any) -> str:
    return " ".join(filter(None, (getattr(row, key, "") for key in ("metric", "band", "measure"))))


def said_of(sentence: str, row: Any, true: bool, printed: bool, value: float = np.nan) -> Said:
    return Said(sentence, _place(row.place), _about(row), bool(true), bool(printed), value)


def _beats_chance(row: Any) -> bool:
    return binom.sf(np.floor(row.accuracy * row.n + 1e-9) - 1, row.n, row.chance) < LEVEL


class _Page:
    def __init__(self, condition: Condition, scenario: Scenario, strangers: bool) -> None:
        self.condition, self.scenario, self.strangers = condition, scenario, strangers
        self.brain = "strangers" if strangers else scenario.brain
        self.uncoupled = self.brain in ("steady", "bursting")
        self.headline = self._table("headline").dropna(subset="icc")

    def _table(self, suffix: str) -> pd.DataFrame:
        parts = [rows.assign(place=place) for place, rows, _ in self.condition.by_place(suffix)]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def _sets(self, *features: str) -> Iterator[Any]:
        rows = self.headline
        return rows[rows["feature"].isin(features) & (rows["metric"] != "bwc")].itertuples()

    def _is_planted(self, row: Any) -> bool:
        """PLI's bias follows the person's spectrum, and outweighs one link in a whole graph."""
        is_bias = (row.metric, row.feature) == ("pli", "graph")
        return self.brain == "coupled" and (row.metric, row.band) in _PLANTED and not is_bias

    def _follows_brain(self, row: Any) -> bool:
        """A region's absolute power is a ratio that saturates, so it need not."""
        wanted = _POWER[_place(row.place) == "sources"]
        return self.brain == "steady" and row.feature == "power" and row.measure == wanted

    def shape(self) -> Iterator[Said]:
        """A person's slope, size, alpha frequency and alpha power are all their own."""
        true = self.brain == "steady"
        for row in self._sets("spectrum") if self.scenario.rooms == "own" else ():
            yield said_of("spectrum: above the floor", row, true, row.verdict == floor.ABOVE)
            if self.brain != "strangers":
                yield said_of("spectrum: explained", row, not true, row.verdict == floor.EXPLAINED)
        for row in self._sets("spectrum") if true else ():
            poor = row.verdict == floor.UNRELIABLE
            yield said_of("spectrum: fair or better", row, True, not poor, row.icc)

    def fingerprints(self) -> Iterator[Said]:
        for row in self._table("identification").itertuples():
            if row.feature != "connectivity" and self.brain in ("steady", "strangers"):
                sentence = "identified by spectrum or power"
                yield said_of(sentence, row, not self.strangers, _beats_chance(row), row.accuracy)

    def reliable(self) -> Iterator[Said]:
        for row in main_measures(self.headline).itertuples():
            if self.strangers or self._follows_brain(row):
                poor = row.verdict == floor.UNRELIABLE
                yield said_of("not reliable", row, self.strangers, poor)
                yield said_of("fair or better", row, not self.strangers, not poor)

    def power(self) -> Iterator[Said]:
        floored = self.scenario.rooms == "own"
        for row in self._sets("power"):
            true = self._follows_brain(row)
            if true:
                yield said_of("power: no floor", row, not floored, row.verdict == floor.NO_FLOOR)
            if floored and (true or self.brain in ("silent", "strangers")):
                yield said_of("power: above the floor", row, true, row.verdict == floor.ABOVE)
                yield said_of("power: undecided", row, true, row.verdict == floor.UNDECIDED)
            if floored and (true or self.brain == "silent"):
                yield said_of("power: explained", row, not true, row.verdict == floor.EXPLAINED)
                faint = row.verdict == floor.ABOVE and row.noise_share < 0.5
                yield said_of("power: the room makes under half", row, true, faint, row.noise_share)

    def coupling(self) -> Iterator[Said]:
        for row in self._sets("connectivity", "graph"):
            true = self._is_planted(row)
            if self.brain == "coupled" and not true:
                continue
            kind = f"{'envelope' if row.metric in _ENVELOPES else 'phase'} {row.feature}"
            yield said_of(f"{kind}: above the floor", row, true, row.verdict == floor.ABOVE)
            yield said_of("coupling: undecided", row, true, row.verdict == floor.UNDECIDED)
            if true or (self.uncoupled and row.verdict != floor.UNRELIABLE):
                yield said_of("coupling: explained", row, not true, row.verdict == floor.EXPLAINED)

    def margins(self) -> Iterator[Said]:
        """The verdict on phase metrics and steady envelopes, were its margin another."""
        for row, margin in product(self._sets("connectivity", "graph"), MARGINS):
            true, room = self._is_planted(row), 1 - max(row.floor_icc, 0)
            ghosts = self.brain == "bursting" and row.metric in _ENVELOPES
            if true or (self.uncoupled and not ghosts):
                clear = row.verdict != floor.UNRELIABLE and row.difference_low > 0
                least = max(0.1, margin * room) if margin else 0
                yield said_of(f"margin {margin:g}", row, true, clear and row.difference >= least)

    def shares(self) -> Iterator[Said]:
        for row in self._sets("connectivity", "graph"):
            share, planted = row.leakage_share, self._is_planted(row)
            if self.uncoupled and (row.metric, row.feature) == ("plv", "connectivity"):
                yield said_of("PLV's leakage is 90–110%", row, True, abs(share - 1) <= 0.1, share)
            if (self.uncoupled or planted) and leakage_text(row):
                yield said_of("leakage makes half or more", row, not planted, share >= 0.5, share)
                yield said_of("leakage makes under half", row, planted, share < 0.5, share)

    def best(self) -> Iterator[Said]:
        """The page's title, at each place."""
        for _, rows in self.headline.groupby("place"):
            rows = main_measures(rows)
            top = findings.best(rows)
            named = "that beats its floor" in findings.headline(rows, 1 - LEVEL)
            of_brain = top.feature in ("power", "spectrum")
            sentence = "title: the best that beats its floor"
            if self.brain == "steady" and self.scenario.rooms == "own":
                yield said_of(sentence, top, True, named and of_brain)
            if self.brain != "coupled":
                wrong = self.brain != "steady" or not of_brain
                yield said_of(sentence, top, False, named and wrong)

    def _named_links(self) -> pd.DataFrame:
        links = self._table("abovefloor")
        if links.empty:
            return pd.DataFrame(columns=["place", "metric", "band", "node1", "node2", "p", "q"])
        return links[links["q"] < LEVEL]

    def links(self) -> Iterator[Said]:
        if self.brain == "coupled":
            return
        links, sets = self._named_links(), list(self._sets("connectivity"))
        for row in sets:
            own = links[["place", "metric", "band"]] == [row.place, row.metric, row.band]
            count = own.all(axis=1).sum()
            kind = "envelope" if row.metric in _ENVELOPES else "phase"
            yield said_of(f"{kind} link in a table", row, False, count > 0, count)
        for place in dict.fromkeys(row.place for row in sets):
            count = (links["place"] == place).sum()
            yield Said("link on the first screen", _place(place), "", False, count > 0, count)

    def planted_links(self) -> Iterator[Said]:
        if self.brain != "coupled":
            return
        links = self._named_links()
        for kind, (pair, band, metrics) in COUPLINGS.items():
            own = links[links["band"] == band]
            ends, first = (
                rows[["node1", "node2"]].isin(pair.places).sum(axis=1).max()
                for rows in (own, clearest(own))
            )
            yield Said(f"{kind} link in a table", "sources", band, True, ends == 2, len(own))
            yield Said("link on the first screen", "sources", band, True, first == 2)
            yield Said("the clearest link, beside true ones", "sources", band, False, first == 0)
            named = set(own.loc[own[["node1", "node2"]].isin(pair.places).all(axis=1), "metric"])
            for metric in metrics:
                yield Said("the link in a metric's table", "sources", metric, True, metric in named)

    def _personal(self, suffix: str) -> Iterator[Any]:
        """Leakage is personal, so the matrices of the metrics that keep it are."""
        for row in self._table(suffix).itertuples():
            if getattr(row, "feature", "connectivity") != "connectivity":
                continue
            if self.strangers or row.metric in _LEAKY:
                yield row

    def identity(self) -> Iterator[Said]:
        true = not self.strangers
        for row in self._personal("kendall"):
            yield said_of("Kendall's W, permutation", row, true, row.p_permutation < LEVEL)
            yield said_of("Kendall's W, rank sum", row, true, row.p_bonferroni < LEVEL)
        for row in self._personal("identification"):
            yield said_of("identified above chance", row, true, _beats_chance(row), row.accuracy)

    def agreement(self) -> Iterator[Said]:
        for row in self._personal("sensorsource"):
            yield said_of("sensors and sources agree", row, not self.strangers, row.q < LEVEL)

    def leakage_model(self) -> Iterator[Said]:
        for row in self._table("leakage").itertuples():
            if self.brain == "steady" and row.metric in _LEAKY + _UNBIASED:
                true = row.metric in _LEAKY
                yield said_of("leakage slope", row, true, row.b_robust_p < LEVEL, row.b)

    def covariates(self) -> Iterator[Said]:
        for row in self._table("covariates").itertuples():
            true = row.term == "background" and row.place == SENSORS and self._follows_brain(row)
            if true or row.term == "coin":
                yield said_of("a covariate moves a measure", row, true, row.q < LEVEL)

    def rooms(self) -> Iterator[Said]:
        """No room is reliable, until ICA takes a person's own heart and eyes out of it."""
        if self.strangers or self.scenario.rooms == "none":
            return
        warnings, shared = " ".join(self.condition.record["Warnings"]), self.scenario.rooms != "own"
        yield Said("repeats share a room", "sensors", "", shared, "one empty room" in warnings)
        if not self.scenario.rejected:
            yield Said("the rooms are reliable", "sensors", "", False, "are reliable" in warnings)
