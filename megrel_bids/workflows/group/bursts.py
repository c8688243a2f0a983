"""Links of envelopes against their second floor, which keeps each source's bursts."""

from dataclasses import replace

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import SHIFTED
from megrel_bids.measures.coupling import METRICS
from megrel_bids.reliability.floor import MOST, p_above_floor
from megrel_bids.workflows.group.cohort import Stack, mean
from megrel_bids.workflows.group.study import MIN_PARTICIPANTS, Study, floor_of

# Bursts may have made a link if the shifted twin keeps this share of its mean lead on the floor.
_NOTABLE = 0.25


def p_beyond_bursts(study: Study, links: Stack) -> FloatArray:
    """The p of each link's ICC against the shifted twin's; 0 where bursts cannot have made it."""
    p = np.zeros(len(links.ids))
    if stacks := _with_both_floors(study, links):
        real, floor, shifted = stacks
        lead, kept = (mean(each.values - floor.values, (0, 1)) for each in (real, shifted))
        above = p_above_floor(study.icc(real), study.icc(shifted), study.options.icc_form)
        p[np.isin(links.ids, real.ids)] = np.where(kept < _NOTABLE * lead, 0, above)
    return p


def bursts_explain(study: Study, links: Stack) -> bool:
    """Whether the shifted twin's links have most of the reliability that the real ones have."""
    if not (stacks := _with_both_floors(study, links)):
        return False
    real, shifted = (mean(study.icc(each).icc, 0) for each in stacks[::2])
    return bool(real > 0 and shifted >= MOST * real)


def _with_both_floors(study: Study, links: Stack) -> list[Stack]:
    kind = links.kind
    if kind.meas not in METRICS or METRICS[kind.meas].of != "envelopes":
        return []
    kinds = [kind, floor_of(kind), replace(kind, data=SHIFTED)]
    stacks = study.cohort.matched(kinds) if kinds[2] in study.cohort else []
    if stacks and study.n_repeated(stacks[0].values) >= MIN_PARTICIPANTS:
        return stacks
    study.leave_out(
        f"The second floor of envelopes in {kind.where}",
        "too few recordings have tables with data-shifted in their name, so a lone source that "
        "bursts can put links above the floor",
    )
    return []
