"""Who stands behind the results, who was left out, and why."""

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Cell, Notice, Section, present
from megrel_bids.reports.group.condition import Condition
from megrel_bids.reports.sentences import Merged, merge_sentences
from megrel_bids.wording import counted

_QUALITY = {
    "repeat": ("Repeat", tables.count),
    "used": ("Used", lambda used: Cell("yes" if used == "true" else "no")),
    "clean_seconds": ("Clean (s)", tables.count),
    "epochs": ("Epochs", tables.count),
    "bad_channels": ("Bad channels", tables.count),
    "removed_components": ("Components removed", tables.count),
    "head_movement_mm": ("Movement (mm)", tables.number(".1f")),
    "coregistration_error_mm": ("Head fit (mm)", tables.number(".1f")),
    "anatomy": ("Anatomy", tables.text),
    "empty_room": ("Empty room", lambda path: Cell("yes" if isinstance(path, str) else "–")),
    "warnings": ("Warnings", tables.count),
}
_WARNINGS_SHOWN = 12


def section(condition: Condition) -> Section | None:
    result = condition.one("recordings")
    if result is None:
        return None

    def linked(stem: str) -> Cell:
        page = f"{stem.partition('_')[0]}.html"
        return Cell(stem, link=page if (condition.folder.root / page).is_file() else "")

    table, first = result.table, {"recording": ("Recording", linked)}
    used = table["used"] == "true"
    why = first | {"reason": ("Why", tables.text)}
    left_out = condition.record["LeftOut"]
    return Section(
        "Who stands behind these results?",
        present(
            tables.frame_table(table[~used], why, "", [result.file], "Left out"),
            _warnings(condition, list(table.loc[used, "recording"])),
            Notice("Analyses that the results did not allow", left_out) if left_out else None,
            tables.frame_table(table, first | _QUALITY, "", [result.file], "All recordings"),
        ),
        f"Used: {used.sum()} of {counted(len(table), 'recording')}, from "
        f"{counted(table.loc[used, 'participant'].nunique(), 'participant')}.",
        "Recordings",
    )


def merged_warnings(condition: Condition, stems: list[str]) -> list[Merged]:
    """Those of the recordings, the commonest first."""
    quality = condition.folder.quality
    merged = merge_sentences([quality.get(stem, {}).get("Warnings") or [] for stem in stems])
    return sorted(merged, key=lambda sentence: -sentence.count)


def _warnings(condition: Condition, stems: list[str]) -> Notice | None:
    merged = merged_warnings(condition, stems)
    items = [sentence.told(len(stems)) for sentence in merged[:_WARNINGS_SHOWN]]
    if rest := len(merged) - len(items):
        items.append(f"{rest} rarer ones are on the participants' pages.")
    return Notice("Warnings of the recordings that were used", items) if items else None
