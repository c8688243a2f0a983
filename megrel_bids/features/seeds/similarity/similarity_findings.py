"""The similarity of seed maps in plain words, beside what scrambled data give."""

from dataclasses import dataclass

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.tables import decimals
from megrel_bids.wording import counted, opening


@dataclass(frozen=True)
class Finding:
    """`at_chance`: it was tested against scrambled data, and not shown to differ."""

    network: str
    text: str
    at_chance: bool


def between_people(
    rows: pd.DataFrame, tests: pd.DataFrame, limit: float, level: float
) -> list[Finding]:
    """From the cohort's rows of ``consistency``, and ``agreement``. Those at chance come last."""
    found = []
    for network, own in rows.groupby("network", sort=False):
        test = tests[tests["network"] == network] if len(tests) else tests
        if test.empty:
            text = f"{network}, not compared with chance: {_figures(own, limit)}"
            found.append(Finding(network, text, False))
            continue
        row = test.iloc[0]
        p = tables.p_value(row["p_bonferroni"]).text
        evidence = (
            f"two people's maps correlate by {decimals(row['whole'])}"
            f"{_bracket(row['whole_scrambled'])}, and opposite the seed by "
            f"{decimals(row['contralateral'])}{_bracket(row['contralateral_scrambled'])}; "
            f"corrected p {'' if '<' in p else '= '}{p}."
        )
        if row["p_bonferroni"] < level:
            text = f"{network}: {evidence} {opening(_figures(own, limit))}"
            found.append(Finding(network, text, False))
            continue
        # The least p is that of exchanging nobody's two maps.
        too_few = len(tests) / 2.0 ** row["n"] >= level
        verdict = "not shown to be more alike than by chance"
        if too_few:
            verdict = f"{row['n']} participants are too few to tell its maps from chance"
        text = f"{network}: {verdict}, so no number of participants follows."
        found.append(Finding(network, f"{text} {opening(evidence)}", True))
    return sorted(found, key=lambda each: each.at_chance)


def _figures(rows: pd.DataFrame, limit: float) -> str:
    by_reference = rows.set_index("reference")
    own, others = by_reference.loc["canonical"], by_reference.loc["canonical-loo"]
    text = (
        f"one person's map has a similarity of {decimals(own['whole_mean'])} ± "
        f"{decimals(own['whole_sd'])} with the mean of all {own['n']}"
        f"{_bracket(own['scrambled_whole_mean'])}, and {decimals(others['whole_mean'])} with that "
        f"of the others{_bracket(others['scrambled_whole_mean'])}. "
    )
    if pd.isna(own["least_size"]):
        return f"{text}No average that was tried stays above {limit:g}."
    needed = counted(int(own["least_size"]), "participant")
    asides = f"against the others, {_size(others['least_size'])}"
    if not pd.isna(own["scrambled_whole_mean"]):
        asides += f"; on scrambled data, {_size(own['scrambled_least_size'])}"
    return f"{text}To stay above {limit:g}, an average needs {needed} ({asides})."


def _size(least: float) -> str:
    return "none is enough" if pd.isna(least) else f"{least:.0f}"


def _bracket(scrambled: float) -> str:
    return "" if pd.isna(scrambled) else f" (scrambled: {decimals(scrambled)})"


def within_people(network: str, rows: pd.DataFrame, noun: str, limit: float) -> str:
    """From the participants' rows of ``consistency``."""
    own, others = (rows[rows["reference"] == name] for name in ("own", "own-loo"))
    text = (
        f"{network}: one map has a similarity of {decimals(own['whole_mean'].mean())} with its "
        f"person's mean{_bracket(own['scrambled_whole_mean'].mean())}, and "
        f"{decimals(others['whole_mean'].mean())} with their other "
        f"{noun}{_bracket(others['scrambled_whole_mean'].mean())}."
    )
    # From two repeats, the only size to try is 1, and half of the mean is that map itself.
    tried = own[own["n"] > 2]
    if tried.empty:
        return text
    text += f" Averages stay above {limit:g} {_reached(tried['least_size'], noun)}"
    if tried["scrambled_whole_mean"].notna().any():
        text += f"; on scrambled data, {_reached(tried['scrambled_least_size'], noun)}"
    return f"{text}."


def _reached(sizes: pd.Series, noun: str) -> str:
    least = sizes.dropna().astype(int)
    text = f"in {len(least)} of {len(sizes)} people"
    if least.empty:
        return text
    span = " to ".join(map(str, sorted({least.min(), least.max()})))
    return f"{text}, from {span} of their {noun} on"
