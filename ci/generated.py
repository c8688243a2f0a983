"""Write the files that follow from the code: ``python -m ci.generated``.

With ``--check``, only say which are stale, and which settings nothing reads.
"""

import json
import re
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

from megrel_bids.cli.descriptor import describe_command
from megrel_bids.cli.parser import build_parser
from megrel_bids.features import registry
from megrel_bids.reports.bibliography import spell_citations
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.section import Section

ROOT = Path(__file__).resolve().parents[1]

_OPENING = """\
# Settings

Give any of these in a `--config-file`, or as `--set table.key=value`. The defaults are the
`standard` preset; `code/megrel.toml` in an output folder shows the values of that run.
`python -m ci.generated` writes this page from the code.
"""


def settings_page():
    defaults = Settings().flat()
    top = {k: f for k, f in Settings.model_fields.items() if not isinstance(f.default, Section)}
    parts = [_OPENING, _table(top, "", defaults)]
    for name, field in Settings.model_fields.items():
        if name not in top:
            parts += [
                f"## `[{name}]`\n",
                _table(field.annotation.model_fields, f"{name}.", defaults),
            ]
    return "\n".join(parts)


def _table(fields, prefix, defaults):
    rows = []
    for key, field in fields.items():
        meaning = " ".join(field.description.split())
        if choices := _choices(field.annotation):
            meaning += f" Choices: {', '.join(f'`{choice}`' for choice in choices)}."
        rows.append((f"`{key}`", f"`{_short(defaults[prefix + key])}`", meaning))
    return _markdown(("Key", "Default", "Meaning"), rows)


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _short(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_short(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list) and len(value) > 20:
        return f"[{value[0]}, {value[1]}, …, {value[-1]}]"
    return json.dumps(value, ensure_ascii=False)


def catalogue_page():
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
        (f"`{table.suffix}`", f"`{each.name}`", each.description, _units(each), feature.floor)
        for feature in registry.FEATURES
        for table in feature.tables
        for stored in table.measures
        for each in ((stored, stored.logarithm) if stored.is_additive else (stored,))
    ]
    analyses = [
        (f"`{name}`", each.description, *map(_yes, (each.by_default, each.needs_repeats)))
        for name, each in registry.ANALYSES.items()
    ]
    parts = [
        "# Metrics, measures and analyses\n",
        "The [methods](methods/measures.md) have the formulas, and explain the\n"
        "[floors](methods/floor.md). `python -m ci.generated` writes this page from the code.\n",
        "## Metrics\n\nChoose them with `--metrics`.\n",
        _markdown(("Name", "What", "Range", "Floor", "In the methods text"), metrics),
        "## Measures\n",
        _markdown(("Table", "Name", "What", "Units", "Floor"), measures),
        "## Analyses\n\nChoose them with `--set reliability.analyses=[…]`.\n",
        _markdown(("Name", "What", "In `standard`", "Needs repeats"), analyses),
    ]
    return "\n".join(parts)


def _units(measure):
    return measure.units + (f"; sources: {measure.source_units}" if measure.source_units else "")


def _yes(flag):
    return "Yes" if flag else "No"


def _markdown(header, rows):
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) + "\n"


def unread_settings():
    files = (
        path for path in (ROOT / "megrel_bids").rglob("*.py") if path.parent.name != "settings"
    )
    words = set(re.findall(r"\w+", " ".join(path.read_text(encoding="utf-8") for path in files)))
    return [key for key in Settings().flat() if key.rpartition(".")[2] not in words]


def main(check):
    texts = {
        "docs/settings.md": settings_page(),
        "docs/catalogue.md": catalogue_page(),
        "bids_app/megrel.json": json.dumps(describe_command(build_parser()), indent=2) + "\n",
    }
    faults = [f"Nothing reads the setting {key}." for key in unread_settings()]
    for name, text in texts.items():
        if not check:
            (ROOT / name).write_text(text, encoding="utf-8")
        elif (ROOT / name).read_text(encoding="utf-8") != text:
            faults.append(f"{name} is stale: run python -m ci.generated")
    return "\n".join(faults) or 0


if __name__ == "__main__":
    sys.exit(main("--check" in sys.argv[1:]))
