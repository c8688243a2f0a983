"""The tables of metrics, measures and analyses, from the registry."""

from ci.manual.markdown import table
from megrel_bids.features import registry
from megrel_bids.reports.bibliography import spell_citations


def catalogue_tables():
    metrics = [
        (
            f"`{name}`",
            each.description,
            "{:g} to {:g}".format(*each.bounds).replace("-", "−"),
            each.floor + ", and shifted" * (name in registry.ENVELOPES),
            spell_citations(each.method),
        )
        for name, each in registry.METRICS.items()
    ]
    measures = [
        (f"`{kind.suffix}`", f"`{each.name}`", each.description, _units(each), feature.floor)
        for feature in registry.FEATURES
        for kind in feature.tables
        for stored in kind.measures
        for each in ((stored, stored.logarithm) if stored.is_additive else (stored,))
    ]
    analyses = [
        (f"`{name}`", each.description, *map(_yes, (each.by_default, each.needs_repeats)))
        for name, each in registry.ANALYSES.items()
    ]
    return {
        "metrics": table(("Name", "What", "Range", "Floor", "In the methods text"), metrics),
        "measures": table(("Table", "Name", "What", "Units", "Floor"), measures),
        "analyses": table(("Name", "What", "In `standard`", "Needs repeats"), analyses),
    }


def _units(measure):
    return measure.units + (f"; sources: {measure.source_units}" if measure.source_units else "")


def _yes(flag):
    return "Yes" if flag else "No"
