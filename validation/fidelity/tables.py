"""The study's summaries."""

from itertools import product

import numpy as np
import pandas as pd

from megrel_bids.simulation.traits import realised_icc
from validation.fidelity.rules import REPEATED, kept_by_cell, removed_at_both
from validation.fidelity.trial import BANDS, Maps

_ARTIFACTS = ("blink", "heartbeat", "nearby", "room", "mains", "muscle", "jump")
_LEAST_PEOPLE = 5


def summarise(rows: pd.DataFrame, maps: dict[str, Maps]) -> dict[str, pd.DataFrame]:
    """The tables by title. `maps` are by recording."""
    pairs = rows[rows.groupby("person")["visit"].transform("size") == 2]
    tables = {
        "Brain power kept, megrel / MNE": _kept(rows),
        "Artefacts left, megrel / MNE, median": _left(rows),
        "Bad sensors, and artefacts removed at both visits": _verdicts(rows),
        "ICC(1,1) of log power": _iccs(pairs),
        "Maps of power on MEGIN, common position on / off": _positions(pairs, maps),
    }
    return {title: table for title, table in tables.items() if not table.empty}


def _percent(shares: pd.DataFrame) -> pd.DataFrame:
    return shares.map(lambda share: "n/a" if np.isnan(share) else f"{share:.1%}")


def _kept(rows: pd.DataFrame) -> pd.DataFrame:
    table = _percent(kept_by_cell(rows)) + " / " + _percent(kept_by_cell(rows, "mne_"))
    for title, peer in (("MNE", "mne_"), ("MNE without ICA", "mne_no_ica_")):
        ratios = np.min([rows[f"kept_{band}"] / rows[f"{peer}kept_{band}"] for band in BANDS], 0)
        worst = rows.assign(ratio=ratios).groupby(["system", "strength"])["ratio"].min()
        table[f"lowest ratio to {title}"] = worst.map("{:.2f}".format)
    return table.reset_index()


def _left(rows: pd.DataFrame) -> pd.DataFrame:
    def medians(prefix: str) -> pd.DataFrame:
        shares = rows.reindex(columns=[f"{prefix}left_{kind}" for kind in _ARTIFACTS])
        cells = shares.groupby([rows["system"], rows["strength"]], sort=False)
        return _percent(cells.median().set_axis(_ARTIFACTS, axis=1))

    return (medians("") + " / " + medians("mne_")).replace("n/a / n/a", "n/a").reset_index()


def _verdicts(rows: pd.DataFrame) -> pd.DataFrame:
    groups = [*rows.groupby("system", sort=False)]
    groups += [(f"strength {strength:g}", each) for strength, each in rows.groupby("strength")]
    lines = []
    for name, group in [*groups, ("all", rows)]:
        false, missed, planted = (
            (group[f"{k}_bad"] != "").sum() for k in ("false", "missed", "planted")
        )
        line = {"recordings": name, "false bad": f"{false} of {len(group)}"}
        line["missed bad"] = f"{missed} of {planted}"
        for kind in REPEATED:
            ours, theirs = (removed_at_both(group, kind, prefix) for prefix in ("", "mne_"))
            line[f"{kind}, megrel / MNE"] = f"{ours.sum()} / {theirs.sum()} of {len(ours)}"
        components = group.groupby("person")[["ocular_components", "cardiac_components"]]
        found = (components.min() > 0).sum()
        line["found at both, blink / heartbeat"] = " / ".join(map(str, found))
        counts = components.nunique()
        line["people whose visits lose unlike components"] = str((counts > 1).any(axis=1).sum())
        lines.append(line)
    return pd.DataFrame(lines)


def _iccs(pairs: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for system, group in pairs.groupby("system", sort=False):
        if len(group) < 2 * _LEAST_PEOPLE:
            continue
        positions = {system: ""} | ({"megin, own positions": "off_"} if system == "megin" else {})
        for (name, prefix), feature in product(positions.items(), ("theta", "alpha")):
            twin, ours, theirs = (
                realised_icc(group[f"{source}log_{feature}"].to_numpy().reshape(-1, 2))
                for source in (f"{prefix}twin_", prefix, "mne_")
            )
            figures = {"twin": twin, "megrel": ours, "cost": twin - ours}
            line = {key: f"{value:.3f}" for key, value in figures.items()}
            line["MNE"] = "n/a" if prefix else f"{theirs:.3f}"
            lines.append({"system": name, "feature": feature} | line)
    return pd.DataFrame(lines)


def _positions(pairs: pd.DataFrame, maps: dict[str, Maps]) -> pd.DataFrame:
    """The RMS change between visits by strength, and the sensors' mean ICC over everyone."""
    pairs = pairs[pairs["system"] == "megin"]
    if pairs.empty:
        return pd.DataFrame()
    strengths, lines = pairs["strength"].to_numpy()[::2], []
    for _, band in (key for key in maps[pairs["recording"].iloc[0]] if key[0] == "on"):
        if any(("on", band) not in maps[name] for name in pairs["recording"]):
            continue
        both = np.array(
            [[maps[name][at, band] for name in pairs["recording"]] for at in ("on", "off")]
        )
        both = both.reshape(2, len(strengths), 2, -1)
        changes = np.sqrt(np.mean((both[:, :, 0] - both[:, :, 1]) ** 2, axis=2))
        line = {"power": band}
        for strength in np.unique(strengths):
            on, off = changes[:, strengths == strength].mean(axis=1)
            line[f"change in dB, strength {strength:g}"] = f"{on:.2f} / {off:.2f}"
        if len(strengths) >= _LEAST_PEOPLE:
            on, off = (np.mean([*map(realised_icc, np.moveaxis(each, 2, 0))]) for each in both)
            line["mean ICC"] = f"{on:.2f} / {off:.2f}"
        lines.append(line)
    return pd.DataFrame(lines)
