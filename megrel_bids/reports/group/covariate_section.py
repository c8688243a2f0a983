"""What head movement, data length, time and the user's covariates do to each measure."""

import pandas as pd

from megrel_bids.reports import tables
from megrel_bids.reports.blocks import Block, Folded, Paragraph
from megrel_bids.reports.folder import Result
from megrel_bids.reports.group.condition import NAME_AND_BAND, Condition
from megrel_bids.reports.group.tabbed import Tabbed

_COLUMNS = NAME_AND_BAND | {
    "term": ("Covariate", tables.text),
    "estimate": ("Change per unit", tables.number(".3g")),
    "se": ("Standard error", tables.number(".2g")),
    "p": ("p", tables.p_value),
    "q": ("q", tables.p_value),
    "icc_unadjusted": ("ICC before", tables.icc),
    "icc_adjusted": ("ICC after", tables.icc),
}
_SHOWN = 100


def _pane(condition: Condition, rows: pd.DataFrame, result: Result) -> list[Block | None]:
    level = condition.level
    clear = rows.loc[rows["q"] < level, "term"].value_counts().sort_index()
    terms = ", ".join(f"{term} ({number})" for term, number in clear.items())
    caption = (
        f"Up to {_SHOWN} effects, the clearest first. The ICCs are those of the mean over "
        "nodes or links, before and after all the covariates, so they differ from the mean ICC."
    )
    clearest = rows.sort_values("p", kind="stable").head(_SHOWN)
    table = tables.frame_table(clearest, _COLUMNS, caption, [result.file])
    return [
        Paragraph(
            f"Of {len(rows)} effects, {clear.sum() or 'none'} pass a false discovery rate "
            f"(q) of {100 * level:g}%{f': {terms}' if terms else ''}."
        ),
        Folded(table) if table and clear.empty else table,
    ]


section = Tabbed(
    "covariates",
    _pane,
    "What else moves a measure?",
    "A mixed model of each measure's mean over nodes or links (geometric for absolute "
    "and dipole power), with a random intercept for each participant.",
    "Covariates",
)
